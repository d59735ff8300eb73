import { nameLimit } from "../config/limits.ts";
import { RESERVED_METADATA_KEY } from "../protocol/client-events.ts";
import { scripted } from "../protocol/commands.ts";
import { RelayError } from "../protocol/errors.ts";
import { type JsonObject, objectOf, type WireEvent } from "../protocol/json.ts";
import { moveToolCall, refuseRequest } from "./commands.ts";
import { isOperators, isOutOfBand, type Request } from "./state/requests.ts";
import { depthNow, followsUp, roundsOf, spokenOf } from "./state/rounds.ts";
import type { CallState } from "./state/state.ts";
import { owesFollowUp, type ToolCall } from "./state/tool-calls.ts";

/** LiveKit waits ten seconds for the response that bears its metadata, and discards one that comes later. */
const METADATA_LIFE_MS = 8000;

/** Makes a request the reader of the tool results that are ready. Returns false if it is over a limit, and refused. */
export function startRequest(state: CallState, request: Request): boolean {
  state.requests.add(request);
  if (!isOutOfBand(request)) markRead(state, joinConversation(state, request));
  if (request.source === "follow_up" && request.depth > state.limits.toolRounds) {
    const message = `The model used up ${nameLimit(state.limits, "toolRounds")}.`;
    refuseRequest(state, request, new RelayError("too_many_tool_rounds", message));
    return false;
  }
  return true;
}

/** Moves a request from waiting to sent, and returns the id of the event that asks for it. */
export function markSent(state: CallState, request: Request): string {
  const eventId = state.newEventId();
  request.phase = { name: "sent", eventId, at: state.now };
  return eventId;
}

export function responseCreate(state: CallState, request: Request): WireEvent {
  const eventId = markSent(state, request);
  const params = isOutOfBand(request) ? request.params : conversationParams(state, request);
  const metadata = { ...objectOf(params.metadata), [RESERVED_METADATA_KEY]: eventId };
  const limit = request.maxOutputTokens && { max_output_tokens: request.maxOutputTokens };
  return { type: "response.create", event_id: eventId, response: { ...params, ...limit, metadata } };
}

/** The parameters that a request would be sent with, if it started now. */
export function paramsOf(state: CallState, request: Request): JsonObject {
  if (isOutOfBand(request)) return request.params;
  const copy = { ...request };
  joinConversation(state, copy);
  return conversationParams(state, copy);
}

/** The model has had the news of these calls. */
export function markRead(state: CallState, calls: readonly ToolCall[]): void {
  for (const call of calls)
    moveToolCall(
      state,
      call,
      call.phase.name === "overdue" ? { name: "overdue", isReported: true } : { name: "closed" },
    );
  if (calls.length > 0) state.clientFollowsUpUntil = 0;
}

/** The request goes out behind every output sent so far. Returns the calls that it is thereby the follow-up to. */
function joinConversation(state: CallState, request: Request): ToolCall[] {
  const { ready, unready } = roundsOf(state);
  if (request.source === "client" && followsUp(request, ready)) request.source = "follow_up";

  const isFollowUp = request.source === "follow_up";
  const rounds = isOperators(request) ? [...unready, ...ready] : isFollowUp ? ready : [];
  const origin = rounds.at(-1)?.origin;
  if (origin && (isOperators(request) || ready.some(owesFollowUp)))
    request.inheritedParams ??= inheritedFrom(origin);
  if ((origin?.plan ?? state.plan) !== state.plan || request.plan !== state.plan) {
    // What the client asked of one profile would replace the prompt and tools of the one that has the call now.
    request.params = without(request.params, "instructions");
    if (request.params.tools) request.params.tools = state.settings.allTools(request.params.tools);
    request.inheritedParams &&= without(request.inheritedParams, "instructions", "max_output_tokens");
  }
  const isAwaitedByTag = isFollowUp || "client_event_id" in objectOf(request.params.metadata);
  const isLate = !request.wasShown && state.now - request.at >= METADATA_LIFE_MS;
  if (isAwaitedByTag && isLate && request.params.metadata)
    request.params = { ...request.params, metadata: undefined };

  request.depth = Math.max(request.depth, depthNow(state));
  const read = spokenOf(request, ready);
  request.readsResults ||= read.length > 0;
  request.turn = state.turn;
  request.plan = state.plan;
  return read;
}

/** To the client, a follow-up of the relay's is the answer to its request, so it should come as that asked. */
function inheritedFrom(origin: Request): JsonObject {
  const { output_modalities, audio, instructions, max_output_tokens, metadata } = {
    ...origin.inheritedParams,
    ...origin.params,
  };
  return { output_modalities, audio, instructions, max_output_tokens, metadata };
}

function without(params: JsonObject, ...keys: string[]): JsonObject {
  return Object.fromEntries(Object.entries(params).filter(([key]) => !keys.includes(key)));
}

function conversationParams(state: CallState, request: Request): JsonObject {
  const params = { ...request.inheritedParams, ...request.params };
  if (request.script !== undefined) {
    const { output_modalities, audio, metadata } = params;
    return { output_modalities, audio, metadata, ...scripted(request.script) };
  }
  // A response's own instructions replace the session's, so those are repeated.
  if (request.instructions !== undefined)
    params.instructions = [state.plan.settings.get("instructions"), request.instructions]
      .filter(Boolean)
      .join("\n\n");

  const opensTurn = request.source === "client" || request.source === "turn_detection";
  if (state.ending || request.depth >= state.limits.toolRounds) params.tool_choice = "none";
  else if (!opensTurn && state.settings.forcesTool) params.tool_choice ??= "auto";
  return params;
}
