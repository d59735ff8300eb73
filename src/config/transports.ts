import { invalidValue } from "../protocol/check.ts";
import { BUDGETS } from "./budgets.ts";
import type { Limits } from "./limits.ts";
import type { Session } from "./session.ts";
import type { Profile, RelayConfig, Transport } from "./types.ts";

/** What a weaker transport cannot keep. A profile that asks for it is refused, not quietly let down. */
interface Weakness {
  kinds: readonly string[];
  /** Paths in a profile, each with whether the profile asks for it. */
  asks(profile: Profile): Record<string, unknown>;
  limits: readonly (keyof Limits)[];
  /** The members of a hosted MCP tool that it would show to the browser, or could not act on. */
  mcp: readonly string[];
}

const MINTING_LIMITS = [
  "requestBytes",
  "promptBytes",
  "jsonDepth",
  "jsonValues",
  "upstreamTimeoutMs",
  "upstreamAttempts",
  "mintsPerMinute",
] as const;

const SPENDING_LIMITS = [...BUDGETS, "userConcurrent"] as const;

/** All of these need the relay between the browser and the provider. */
function steering(profile: Profile): Record<string, unknown> {
  const { guardrails, handoffs, onStart, mcp, compaction, tools = [] } = profile;
  const asking = tools.findIndex((tool) => tool.runsOn === "server" && tool.needsApproval);
  return { guardrails, handoffs, onStart, mcp, compaction, [`tools[${asking}].needsApproval`]: asking >= 0 };
}

const WEAKNESSES: Readonly<Partial<Record<Transport, Weakness>>> = {
  webrtc: {
    kinds: ["realtime", "transcription", "live"],
    asks: (profile) => ({
      ...steering(profile),
      "client.events": profile.client?.events,
      "client.roles": profile.client?.roles,
      prewarm: profile.prewarm,
      backend: profile.backend,
      phone: profile.phone,
    }),
    mcp: ["server_label"],
    limits: [
      ...MINTING_LIMITS,
      ...SPENDING_LIMITS,
      "profileShards",
      "historyBytes",
      "outOfBandResponses",
      "sessionSeconds",
      "idleSeconds",
      "configRestores",
      "conversationItems",
      "toolTimeoutMs",
      "clientToolTimeoutMs",
      "toolRounds",
      "parallelTools",
      "toolOutputBytes",
    ],
  },
  direct: {
    kinds: ["realtime", "transcription", "translation"],
    asks: (profile) => ({
      client: profile.client,
      tools: profile.tools?.length,
      transcripts: profile.transcripts,
      public: profile.public,
      prewarm: profile.prewarm,
      backend: profile.backend,
      phone: profile.phone,
      ...steering(profile),
    }),
    mcp: ["authorization", "headers"],
    limits: MINTING_LIMITS,
  },
};

function cannotKeep(transport: Transport, path: string): Error {
  return invalidValue(path, `the "${transport}" transport cannot keep this`);
}

export function checkTransport(profile: Profile, config: RelayConfig, base: string): void {
  const { transport = "websocket" } = profile;
  // The relay's other defaults simply do not apply, but nobody should think that a budget does.
  const limits = {
    ...Object.fromEntries(SPENDING_LIMITS.map((name) => [name, config.limits?.[name]])),
    ...profile.limits,
  };
  const weakness = WEAKNESSES[transport];
  if (!weakness) return;
  for (const [path, asked] of Object.entries(weakness.asks(profile)))
    if (asked) throw cannotKeep(transport, `${base}.${path}`);
  for (const [name, value] of Object.entries(limits)) {
    if (value !== undefined && !weakness.limits.some((kept) => kept === name))
      throw cannotKeep(transport, `${base}.limits.${name}`);
  }
}

/** The part that depends on the session, which a function may only now have returned. */
export function checkSessionOn(transport: Transport, session: Session, base: string): void {
  const weakness = WEAKNESSES[transport];
  if (weakness?.kinds.includes(session.kind.name) === false) throw cannotKeep(transport, `${base}.type`);
  // Live's data channel is given none of the backend's events.
  if (
    session.kind.name !== "live" &&
    session.hostedTools.some((tool) => weakness?.mcp.some((member) => tool[member]))
  )
    throw invalidValue(`${base}.tools`, `the "${transport}" transport cannot keep this MCP server hidden`);
}
