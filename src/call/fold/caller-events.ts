// Folds the events of a caller whose policy has admitted them. A throw refuses the event.
import { nameLimit } from "../../config/limits.ts";
import { isAudioInput } from "../../protocol/audio.ts";
import type { ClientEvent } from "../../protocol/client-events.ts";
import { RelayError } from "../../protocol/errors.ts";
import { answerToolCall, newRequest } from "../commands.ts";
import { isDuplicate } from "../queue.ts";
import { isBare, isOperators, isOutOfBand, type Request, requestsIn } from "../state/requests.ts";
import { followsUp, unreadCalls } from "../state/rounds.ts";
import type { CallState } from "../state/state.ts";
import { isUnderWay } from "../state/tool-calls.ts";
import { foldCallerAudio, userActed } from "./speech.ts";
import { REFUSED_OUTPUT, takeCallersOutput } from "./tools.ts";

/** Such an item is not in the conversation, so the provider would take a second one with its id. */
function isStreamingAside({ responses }: CallState, itemId: unknown): boolean {
  return [...responses.values()].some(
    ({ request, outputs }) =>
      isOutOfBand(request) && outputs.some(({ item, isDone }) => item.id === itemId && !isDone),
  );
}

export function foldCallerEvent(state: CallState, event: ClientEvent, bytes: number): void {
  const isOutput = event.type === "conversation.item.create" && event.item.type === "function_call_output";
  if (event.type === "conversation.item.create" && isStreamingAside(state, event.item.id))
    throw new RelayError("item_not_allowed", "This id belongs to a running response.", "item.id");
  if (event.type === "response.create") {
    const fields = { params: event.response ?? {}, clientEventId: event.event_id, bytes };
    queueRequest(state, newRequest(state, "client", fields));
  } else if (event.type === "response.cancel") {
    if (foldCancellation(state, event.response_id) && state.isConnected)
      state.outbox.add(event, { sender: "caller", isImmediate: true });
  } else if (!isOutput || foldToolOutput(state, event.item.call_id)) {
    // A client may use the id of a blocked message again.
    if (event.type === "conversation.item.create") state.visibility.unblock(event.item.id);
    else if (event.type === "conversation.item.truncate") foldPlaybackLeft(state, 0);
    const isMessage = event.type === "conversation.item.create" && !isOutput;
    if (isMessage || event.type === "input_audio_buffer.commit") userActed(state);
    state.outbox.add(event, { sender: "caller" });
  }
  // A client sends retrievals and tool outputs by itself, because the model acted.
  if (isAudioInput(event.type)) foldCallerAudio(state);
  else if (!isOutput && event.type !== "conversation.item.retrieve") state.userActedAt = state.now;
}

/** The caller says how much of its audio it has yet to play, which is better than the relay's own reckoning. */
export function foldPlaybackLeft(state: CallState, ms: number, now = state.now): void {
  state.playback.until = ms > 0 ? now + ms : Math.min(state.playback.until, now);
}

export function queueRequest(state: CallState, request: Request): void {
  if (isDuplicate(state, request)) return;
  const isForRound = followsUp(request, unreadCalls(state));
  if (state.lateOutputTurn === state.turn && isBare(request) && !isForRound) {
    state.lateOutputTurn = undefined;
    throw new RelayError(
      "round_already_answered",
      "The model has already answered that round of tool calls.",
    );
  }
  // Only the client's own requests count, so that it cannot crowd the operator out.
  const isAside = isOutOfBand(request);
  const limit = isAside ? "outOfBandResponses" : "queuedResponses";
  const others = [...state.requests].filter(
    (other) =>
      other.source === "client" &&
      isOutOfBand(other) === isAside &&
      (isAside || other.phase.name === "waiting"),
  );
  if (others.length >= state.limits[limit]) {
    const excess = isAside ? "More at once" : "More are waiting";
    throw new RelayError("too_many_responses", `${excess} than ${nameLimit(state.limits, limit)}.`);
  }
  state.requests.add(request);
}

/** Returns whether the output should be sent. One error serves every refusal, so that it reveals no hidden call. */
export function foldToolOutput(state: CallState, callId: unknown): boolean {
  const call = state.toolCalls.get(callId);
  if (call?.expectsOutput) return takeCallersOutput(state, call);
  const isIdle = requestsIn(state, "sent", "running").length === 0;
  if (call && !isUnderWay(call) && isIdle) state.lateOutputTurn = state.turn;
  throw new RelayError(
    "tool_output_not_allowed",
    "The client has no open call with this id.",
    "item.call_id",
  );
}

/** The relay has refused the client's output for this call, and the turn must not wait for another. */
export function foldUndeliveredOutput(state: CallState, callId: unknown): void {
  const call = state.toolCalls.get(callId);
  if (call?.expectsOutput && state.openToolCalls.has(call) && call.phase.name !== "answered")
    answerToolCall(state, call, REFUSED_OUTPUT);
}

/**
 * A cancellation applies to all that the caller has caused and not had yet: the response that runs, the requests
 * that wait, and the follow-ups that are owed. Returns whether the provider should be sent it too.
 */
export function foldCancellation(state: CallState, responseId: unknown): boolean {
  const { activeResponse } = state;
  const target = responseId === undefined ? activeResponse : state.responses.get(responseId);
  const calls = [...state.openToolCalls].filter(
    (call) => responseId === undefined || responseId === activeResponse?.id || responseId === call.responseId,
  );
  const isMeant = (request: Request): boolean => {
    if (request.phase.name === "running") return request === target?.request;
    if (isOutOfBand(request) || (isOperators(request) && request.phase.name === "waiting")) return false;
    // The response that it names may have failed, or been lost, and be about to be asked for again.
    const isRetry = !target && request.wasShown && request.phase.name === "waiting";
    if (responseId !== undefined)
      return isRetry || (request.source === "client" && followsUp(request, calls));
    // A user who interrupts the active response must not lose the reply to that interruption.
    return request.source !== "turn_detection" || activeResponse?.shows !== "everything";
  };
  const requests = [...state.requests].filter(isMeant);
  for (const request of requests) request.isCancelled = true;
  for (const call of calls) call.isWithdrawn = true;
  state.lateOutputTurn = undefined;

  const isAtProvider = ({ phase, source }: Request): boolean =>
    phase.name === "waiting"
      ? source === "turn_detection" && !state.settings.startsReplies
      : phase.name !== "crossed";
  if (requests.some(isAtProvider)) return true;
  // With nothing to cancel, the provider says so. After a gap, the client may mean a response that was lost.
  return (
    requests.every(({ phase }) => phase.name === "crossed") && calls.length === 0 && state.connections === 1
  );
}
