// The operator's side of a run: which features the profile has, and the code of its tools and hooks.
import * as z from "zod";
import { resolveConfig } from "../../src/config/resolve.ts";
import { clientTool, tool } from "../../src/config/tools.ts";
import { MARKER, PROMPT } from "../support/secrets.ts";
import type { Dice } from "./dice.ts";

/** A user's message with this word is blocked. What the model says if it has read one is `TAINT`. */
export const FORBIDDEN = "forbidden";
export const TAINT = "tainted";
export const GOODBYE = "Goodbye.";
export const NUDGE = `Nudge ${MARKER}`;

export const TRANSCRIBER_PROMPT = `Expect the term ${MARKER}.`;
export const OUTPUT_TOKENS = 100;

const ENDING = { action: "end", message: GOODBYE };

export const PLAIN = {
  isWebRtc: false,
  isXai: false,
  /** Set for a phone call. On SIP `isWebRtc` is set too, since the relay has only a sideband. */
  line: undefined as "twilio" | "sip" | undefined,
  guardsInput: false,
  guardsOutput: false,
  guardrailAsks: false,
  hasMcp: false,
  forcesTool: false,
  detectsTurns: true,
  idleSeconds: 900,
  budget: {},
  keepsTranscript: false,
  compacts: false,
};

export type Mix = typeof PLAIN;

export function drawMix(dice: Dice): Mix {
  const isWebRtc = dice.chance(0.15);
  const onWebSocket = (odds: number) => !isWebRtc && dice.chance(odds);
  const isXai = onWebSocket(0.12);
  const line = dice.chance(0.2) ? (isWebRtc ? "sip" : "twilio") : undefined;
  // A SIP call is answered only if its budget also covers an apology.
  const scant = line === "sip" ? 0.045 : 0.02;
  return {
    isWebRtc,
    isXai,
    line,
    guardsInput: onWebSocket(0.4),
    guardsOutput: onWebSocket(0.4),
    guardrailAsks: !isXai && onWebSocket(0.25),
    hasMcp: !isXai && onWebSocket(0.6),
    forcesTool: dice.chance(0.1),
    detectsTurns: line !== undefined || dice.chance(0.8),
    idleSeconds: dice.chance(0.15) ? 3 : 900,
    budget: dice.pick([
      {},
      {},
      {},
      {},
      { userDailyUsd: 100 },
      { userDailyUsd: 0.2 },
      { userDailyUsd: scant },
      { sessionUsd: scant },
    ]),
    keepsTranscript: dice.chance(0.2),
    compacts: !isXai && (!isWebRtc || line === "sip") && dice.chance(0.15),
  };
}

const parameters = z.object({ key: z.string(), id: z.string(), isTainted: z.boolean() });

/** The operator's code finishes, or fails, when the run says so. It finds its run in `env`. */
function serverTool(name: string, work = (_session) => {}, more = {}) {
  async function execute(input, { env: { world }, session }) {
    world.trace.note("ran", input);
    try {
      await work(session);
      await world.later();
      if (world.dice.chance(0.15)) throw new Error(MARKER);
    } catch (thrown) {
      world.trace.note("threw", input);
      throw thrown;
    }
    world.trace.note("returned", input);
    return `${MARKER} ${input.id}`;
  }
  return tool({ name, description: MARKER, parameters, execute, ...more });
}

function guardrail(stage: string, blocked: RegExp, asks: boolean) {
  return async ({ text }, { env: { world }, session, signal }) => {
    if (asks) await session.ask(MARKER);
    await world.later();
    const [words] = blocked.exec(text) ?? [];
    if (words && !signal.aborted) world.trace.note("blocked", { stage, words });
    return !words ? { action: "allow" } : /awful|Vile/.test(text) ? ENDING : { action: "block" };
  };
}

const EVERYWHERE = [serverTool("work"), clientTool({ name: "paint", description: MARKER, parameters })];

const TOOLS = [
  ...EVERYWHERE,
  serverTool("pay", undefined, { needsApproval: true, approvalSummary: ({ id }) => id }),
  serverTool("note", undefined, { followUp: false }),
  serverTool("think", (session) => session.ask(MARKER)),
  serverTool("nudge", (session) => session.respond(NUDGE)),
];

/** Each run has its own, because failover remembers what a profile's earlier calls met. */
export function configOf(mix: Mix) {
  const server = { type: "mcp", server_label: MARKER, server_url: `https://${MARKER}.example` };
  const turn_detection = mix.detectsTurns ? { type: "server_vad" } : null;
  const session = {
    type: "realtime",
    model: "gpt-realtime-2.1",
    instructions: PROMPT,
    max_output_tokens: OUTPUT_TOKENS,
    tools: mix.hasMcp ? [{ ...server, authorization: MARKER }] : [],
    ...(mix.forcesTool && { tool_choice: "required" }),
    audio: {
      input: { transcription: { model: "gpt-transcribe", prompt: TRANSCRIBER_PROMPT }, turn_detection },
      output: { format: { type: "audio/pcmu" } },
    },
  };
  const limits = {
    userConcurrent: 1,
    idleSeconds: mix.idleSeconds,
    ...(mix.line && { profileDailyUsd: 1000 }),
    ...mix.budget,
  };
  const common = {
    session,
    upstream: [{}, {}].map(() => (mix.isXai ? { provider: "xai" } : {})),
    limits,
    transcripts: mix.keepsTranscript ? { days: 1 } : undefined,
  };
  const steered = {
    tools: TOOLS,
    compaction: mix.compacts ? { afterTokens: 1 } : undefined,
    handoffs: { second: MARKER },
    client: { fields: ["response.conversation"] },
    onStart: ({ session }) => session.addContext(MARKER),
    guardrails: {
      ...(mix.guardsInput && { input: guardrail("input", /^.*(forbidden|awful).*$/, mix.guardrailAsks) }),
      ...(mix.guardsOutput && { output: guardrail("output", /(Rude|Vile)_\d+_/, mix.guardrailAsks) }),
    },
  };
  return resolveConfig({
    profiles: {
      guarded: {
        ...common,
        phone: mix.line && {},
        ...(mix.isWebRtc && !mix.line ? { transport: "webrtc", tools: EVERYWHERE } : steered),
      },
      second: { session: { ...session, instructions: `Second. ${MARKER}` }, tools: TOOLS },
    },
  });
}

/** The words that a user's turn may hold. The model calls each tool that is named. */
export function vocabularyOf({ isWebRtc, line, hasMcp, guardsInput, guardsOutput }: Mix) {
  const tools = (isWebRtc && !line ? EVERYWHERE : TOOLS).map(({ name }) => name);
  const common = [...tools, !isWebRtc && "transfer_to_second", hasMcp && "mcp"];
  return {
    common: [...common, guardsInput && FORBIDDEN, guardsOutput && "rude"].filter(Boolean),
    rare: [guardsInput && "awful", guardsOutput && "vile"].filter(Boolean),
  };
}
