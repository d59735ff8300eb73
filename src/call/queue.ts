// The one queue: which request may start next, and which no longer need a response of their own.
import { jsonEqual } from "../protocol/json.ts";
import { newRequest } from "./commands.ts";
import type { Protocol } from "./ports.ts";
import {
  isBare,
  isHidden,
  isOutOfBand,
  type Request,
  requestsIn,
  SOURCES,
  takesAnyReply,
} from "./state/requests.ts";
import { followsUp, type Rounds, roundsOf, unreadCalls } from "./state/rounds.ts";
import type { CallState } from "./state/state.ts";
import { owesFollowUp, type ToolCall } from "./state/tool-calls.ts";

/** For a request that waits for an event, and not for a time. */
export const NOT_YET = Number.POSITIVE_INFINITY;

/** Every request that waits, in order of priority, each with the earliest time at which it may start. */
export function lineUp(state: CallState, protocol: Protocol): { request: Request; at: number }[] {
  const rounds = roundsOf(state);
  const waiting = requestsIn(state, "waiting");
  const followUp = followUpTo(state, rounds.ready);
  if (followUp) waiting.push(followUp);
  return waiting
    .sort((a, b) => rankOf(a) - rankOf(b))
    .map((request) => ({ request, at: protocol.earliestStart(request, rounds) }));
}

/** A request that any reply would satisfy lets the others go first. */
function rankOf(request: Request): number {
  return SOURCES.indexOf(request.source === "client" && request.wasShown ? "follow_up" : request.source);
}

/** A follow-up is not stored while it waits. It is owed for as long as a result is unread. */
function followUpTo(state: CallState, ready: readonly ToolCall[]): Request | undefined {
  const unread = ready.filter(owesFollowUp);
  if (unread.length === 0 || state.ending?.goodbye) return undefined;
  return newRequest(state, "follow_up", {
    phase: { name: "waiting", notBefore: state.clientFollowsUpUntil },
    isPrompted: unread.some(({ origin }) => origin?.isPrompted !== false),
  });
}

/** For a model that takes turns, where one response at a time writes to the conversation. */
export function earliestStart(state: CallState, request: Request, { ready, unready }: Rounds): number {
  const { source, phase } = request;
  // A response must read all the input that came before it.
  if (!state.isConnected || state.outbox.waiting.length > 0 || phase.name !== "waiting") return NOT_YET;
  const started = requestsIn(state, "sent", "running");

  if (isOutOfBand(request)) {
    // The client's own are counted as they arrive, and a guardrail's question never waits for a slot.
    const beside = started.filter((other) => isOutOfBand(other) && other.source === source);
    return source === "operator" && beside.length >= state.limits.outOfBandResponses
      ? NOT_YET
      : phase.notBefore;
  }

  const isAsked = started.some(
    (other) => other.isUnwanted || (other.phase.name === "sent" && !isOutOfBand(other)),
  );
  if (state.activeResponse || isAsked) return NOT_YET;
  const isForTools = source === "client" || (source === "follow_up" && state.requests.has(request));
  if (isForTools && followsUp(request, unready)) return NOT_YET;

  // A client that asks while its user speaks has chosen to. Everything else waits for the user to finish.
  const isClientsChoice =
    source === "client" && request.turn === state.turn && !request.wasShown && !followsUp(request, ready);
  return Math.max(phase.notBefore, state.busyUntil, isClientsChoice ? 0 : state.speech.holdsFloorUntil);
}

/** Whether a waiting request should leave the queue with no response of its own. */
export function isObsolete(state: CallState, request: Request): boolean {
  return request.isCancelled || !isAllowed(state, request) || isDuplicate(state, request);
}

/** An ending call says only its last words, which a guardrail may need to ask about. */
export function isAllowed({ ending }: CallState, request: Request): boolean {
  if (!ending) return true;
  if (isOutOfBand(request))
    return request.source === "guardrail" && ending.error.code !== "ended_by_guardrail";
  if (request.source === "follow_up") return !ending.goodbye;
  return request.source === "goodbye" || request.source === "operator";
}

/** A round gets one follow-up, however many times the client asks for it in the same words. */
export function isDuplicate(state: CallState, request: Request): boolean {
  if (request.source !== "client" || isOutOfBand(request) || takesAnyReply(request)) return false;
  const calls = unreadCalls(state);
  const serves = (other: Request): boolean =>
    followsUp(request, calls)
      ? other.source === "client" && other.phase.name === "waiting" && followsUp(other, calls)
      : other.readsResults && other.turn >= request.turn && other.phase.name !== "crossed";
  return [...state.requests].some(
    (other) =>
      other !== request &&
      !other.isCancelled &&
      !isOutOfBand(other) &&
      serves(other) &&
      (isBare(request) || jsonEqual(request.params, other.params)),
  );
}

/** The requests in the conversation that the caller is still owed an answer to, and the tools that they wait for. */
export function owedReplies(state: CallState): { requests: Request[]; toolCalls: ToolCall[] } {
  const { ready, unready } = roundsOf(state);
  return {
    requests: requestsIn(state, "waiting", "sent", "running").filter((request) => !isHidden(request)),
    toolCalls: [...unready, ...ready.filter(owesFollowUp)],
  };
}
