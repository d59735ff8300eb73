import type { Plan } from "../../config/plan.ts";
import type { JsonObject } from "../../protocol/json.ts";

/** Who may want the model to speak, from the first to be served to the last. */
export const SOURCES = [
  "guardrail",
  "operator",
  "client",
  "turn_detection",
  "follow_up",
  "goodbye",
  "compaction",
] as const;

export type Source = (typeof SOURCES)[number];

/** The parameters of a response that answers the relay in writing, and does nothing else. */
export const QUESTION = { conversation: "none", output_modalities: ["text"], tools: [], tool_choice: "none" };

export type RequestPhase =
  | { name: "waiting"; notBefore: number }
  | { name: "sent"; eventId: string; at: number }
  // A response with no tag started first. It is this request's own if the provider does not echo metadata,
  // so the request is not waited for. Otherwise the provider is about to refuse it, by `refusedBy` at the latest.
  | { name: "crossed"; eventId: string; refusedBy: number }
  | { name: "running" };

/** A wish for a response, from its arrival until that response has ended for good. */
export interface Request {
  source: Source;
  phase: RequestPhase;
  /** What the client asked for, or the settings of a hidden question. */
  params: JsonObject;
  /** What it takes over from the request whose response called the tools. `params` go over it. */
  inheritedParams?: JsonObject;
  /** What the operator adds to the prompt for this one response. */
  instructions?: string;
  /** Fixed words. A response that says them reads nothing of the conversation. */
  script?: string;
  /** The items whose words are in its parameters. It waits until no guardrail is judging any of them. */
  quotedItems?: ReadonlySet<unknown>;
  /** What a budget has reserved for its output. */
  maxOutputTokens?: number;
  clientEventId?: string;
  /** The tag that it had when a sideband's gap left unknown whether it had arrived. */
  earlierTag?: string;
  /** Set for a response that the caller must know nothing of. Gets the response, or nothing if there is none. */
  onEnd?(result: JsonObject | undefined): void;
  bytes: number;
  at: number;
  /** The user's turn that it was made in, and once it is sent, the last turn that its response reads. */
  turn: number;
  /** The profile that it was made under, and once it is sent, the one that its response runs under. */
  plan: Plan;
  /** How many rounds of tool calls in a row have led to it. */
  depth: number;
  /** False if the provider speaks because the user is silent, and for what follows from that. */
  isPrompted: boolean;
  /** Whether its response is the first to read some tool's result. */
  readsResults: boolean;
  /** Whether the caller has seen a response to it start. */
  wasShown: boolean;
  isCancelled: boolean;
  /** The provider started it though told not to. It is treated as out of band, but no other can start beside it. */
  isUnwanted?: boolean;
  retries: number;
  collisions: number;
}

/** An out-of-band response runs beside the conversation, and adds nothing to it. */
export function isOutOfBand(request: Request): boolean {
  return request.params.conversation === "none";
}

/** The caller must know nothing of a hidden response, such as the answer to a hook's question. */
export function isHidden(request: Request): boolean {
  return request.onEnd !== undefined;
}

/** A bare request asks only that the model speak. */
export function isBare(request: Request): boolean {
  return Object.keys(request.params).length === 0;
}

export function isOperators({ source }: Request): boolean {
  return source === "operator" || source === "guardrail" || source === "goodbye" || source === "compaction";
}

/** Whether nobody waits for this very response, so that any reply which reads the conversation will do. */
export function takesAnyReply(request: Request): boolean {
  if (isOperators(request) || isOutOfBand(request)) return false;
  if (request.wasShown || request.source === "turn_detection") return true;
  return request.source === "follow_up" && isBare(request);
}

export function requestsIn(state: { requests: Set<Request> }, ...phases: RequestPhase["name"][]): Request[] {
  return [...state.requests].filter(({ phase }) => phases.includes(phase.name));
}
