// The load: calls of three minutes, each by a user of its own, with a transcribed turn every ten seconds.
import { createHash } from "node:crypto";
import { fromUsd } from "../../src/billing/cost.ts";
import { NOTHING } from "../../src/billing/counts.ts";
import { addTurn, newTiming } from "../../src/protocol/timing.ts";
import type { ArchiveEntry } from "../../src/records/archive.ts";
import { type Posting, type SessionRecord, withCharge } from "../../src/records/record.ts";

export const CALL = { ms: 180_000, turnMs: 10_000, turnCost: fromUsd(0.01), worstCase: fromUsd(0.3) };
export const NOON: number = Date.UTC(2026, 11, 21, 12);

const COUNTS = {
  ...NOTHING,
  requests: 1,
  input_text: 900,
  input_audio: 1500,
  cached_text: 800,
  output_audio: 120,
};
const MODELS = { response: "gpt-realtime-2.1", audio: "gpt-4o-transcribe" } as const;

export function sessionId(call: number): string {
  return `sess_${createHash("sha256").update(String(call)).digest("hex")}`;
}

/** What a call's object writes at this age, with the charges since `sinceMs`. */
export function entryOf(call: number, startedAt: number, sinceMs: number, ageMs: number): ArchiveEntry {
  const [id, timing, postings] = [sessionId(call), newTiming(), [] as Posting[]];
  let record: SessionRecord = {
    ...{
      id,
      revision: 1,
      profile: "default",
      user: `user_${id.slice(-24)}`,
      type: "realtime",
      transport: "websocket",
    },
    ...{
      model: MODELS.response,
      startedAt,
      endedAt: null,
      endReason: null,
      cost: 0,
      estimated: false,
      unpriced: false,
    },
    ...{ response: NOTHING, audio: NOTHING, timing },
  };
  for (let turnMs = CALL.turnMs / 2; turnMs < ageMs; turnMs += CALL.turnMs) {
    const [at, ms] = [startedAt + turnMs, 400 + (((call * 31 + turnMs / 7) % 900) >> 0)];
    addTurn(timing, { at, ms, provider_ms: ms, tools_ms: 0, guardrails_ms: 0, other_ms: 0 });
    for (const kind of ["audio", "response"] as const) {
      const charge = { kind, model: MODELS[kind], counts: COUNTS, cost: CALL.turnCost / 2, estimated: false };
      record = withCharge(record, charge);
      if (turnMs >= sinceMs) postings.push({ ...charge, at, seq: record.revision });
    }
  }
  const ending = { revision: record.revision + 1, endedAt: startedAt + ageMs, endReason: "client_closed" };
  return { record: ageMs < CALL.ms ? record : { ...record, ...ending }, postings };
}
