// What the admin routes say of time, in the page's own types.
import { type JsonObject, objectOf, objectsOf, textOf } from "../../protocol/json.ts";
import { SHARES, type Share } from "../../protocol/timing.ts";
import { countOf, numberOf } from "../numbers.ts";

export interface Latency {
  turns: number;
  p50?: number;
  p95?: number;
}

export type Shares = Record<Share, number>;

export interface Performance {
  latency: Latency;
  waited: Shares;
  buckets: Map<number, Latency>;
  endings: { reason: string; sessions: number }[];
  tools: { name?: string; calls: number; failures: number; totalMs: number }[];
}

/** A turn's wait or a tool call. `startMs` counts from the start of the session. */
export type Span = { startMs: number; ms: number } & (
  | { type: "turn"; shares: Shares }
  | { type: "tool"; name?: string; outcome: string }
);

export const SHARE_NAMES: Readonly<Record<Share, string>> = {
  provider: "Provider",
  tools: "Tools",
  guardrails: "Guardrails",
  other: "Other",
};

export const UNNAMED_TOOL = "Not in the profile";

export function milliseconds(ms: number | undefined): string {
  if (ms === undefined) return "–";
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(ms < 10_000 ? 2 : 1))} s`;
}

export function latencyOf(value: unknown): Latency {
  const { turns, p50_ms, p95_ms } = objectOf(value);
  return { turns: countOf(turns), p50: numberOf(p50_ms), p95: numberOf(p95_ms) };
}

function sharesOf(source: JsonObject): Shares {
  const shares = { provider: 0, tools: 0, guardrails: 0, other: 0 };
  for (const share of SHARES) shares[share] = countOf(source[`${share}_ms`]);
  return shares;
}

export function performanceOf({ latency, waited, data, endings, tools }: JsonObject): Performance {
  return {
    latency: latencyOf(latency),
    waited: sharesOf(objectOf(waited)),
    buckets: new Map(
      objectsOf(data).map((bucket) => [countOf(bucket.start_time), latencyOf(bucket.latency)]),
    ),
    endings: objectsOf(endings).map(({ end_reason, sessions }) => ({
      reason: String(end_reason),
      sessions: countOf(sessions),
    })),
    tools: objectsOf(tools).map(({ name, calls, failures, total_ms }) => ({
      name: textOf(name),
      calls: countOf(calls),
      failures: countOf(failures),
      totalMs: countOf(total_ms),
    })),
  };
}

/** In the order in which they began. */
export function spansOf(timeline: unknown): Span[] {
  const { turns, tool_calls } = objectOf(timeline);
  const times = ({ start_ms, ms }: JsonObject) => ({ startMs: countOf(start_ms), ms: countOf(ms) });
  return [
    ...objectsOf(turns).map((turn): Span => ({ ...times(turn), type: "turn", shares: sharesOf(turn) })),
    ...objectsOf(tool_calls).map(
      (call): Span => ({
        ...times(call),
        type: "tool",
        name: textOf(call.name),
        outcome: String(call.outcome),
      }),
    ),
  ].sort((a, b) => a.startMs - b.startMs);
}
