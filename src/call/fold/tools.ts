import { type JsonObject, objectOf, objectsOf, textOf, type WireEvent } from "../../protocol/json.ts";
import { answerToolCall, moveToolCall, openToolCall } from "../commands.ts";
import type { Input } from "../state/outbox.ts";
import { isOutOfBand } from "../state/requests.ts";
import type { RunningResponse } from "../state/responses.ts";
import { type CallState, GRACE_MS } from "../state/state.ts";
import { type ToolCall, type ToolResult, toolFailure } from "../state/tool-calls.ts";
import { dropCutOffCall, foldHostedEvent } from "./hosted-tools.ts";

export const REFUSED_OUTPUT: ToolResult = toolFailure(
  "failed",
  "The tool ran, but its output was too large or malformed, and could not be delivered.",
);

export function foldToolEvent(state: CallState, event: WireEvent): void {
  const { type } = event;
  const item = objectOf(event.item);
  const response = state.responses.get(event.response_id);
  // An out-of-band response is outside the conversation, so an output would have no call to attach to.
  if (response && isOutOfBand(response.request)) return;

  if (type === "response.function_call_arguments.done" || type === "response.mcp_call_arguments.done") {
    const call = state.toolCalls.get(event.call_id ?? event.item_id);
    if (call && state.openToolCalls.has(call)) call.arguments = textOf(event.arguments) ?? "";
  } else if (item.type === "function_call") {
    const isAwaited = type === "conversation.item.retrieved" && state.toolCalls.has(item.call_id);
    if (isAwaited || type.startsWith("response.output_item."))
      foldFunctionCall(state, item, event.response_id);
  } else if (item.type === "function_call_output" && type === "conversation.item.added")
    foldOutputItem(state, item);
  else foldHostedEvent(state, event, item);
}

/** Only an item's status says that its arguments are whole: their `done` event also comes for a call that was cut off. */
export function foldFunctionCall(state: CallState, item: JsonObject, responseId: unknown): void {
  const id = textOf(item.call_id);
  if (id === undefined || state.visibility.isBlocked(item.id)) return;
  let call = state.toolCalls.get(id);
  if (!call || (call.itemId !== item.id && call.phase.name === "closed")) {
    const owner = state.visibility.shows(item) ? "client" : "server";
    call = openToolCall(state, { id, itemId: item.id, name: textOf(item.name) ?? "", owner }, responseId);
    // It was made while the sideband was away, so the browser may have answered it already.
    if (owner === "client" && !state.isSoleWriter && !call.origin && item.status === "completed")
      moveToolCall(state, call, { name: "overdue", isReported: true });
  }
  if (call.phase.name !== "streaming" || item.status !== "completed") return;
  Object.assign(call, { arguments: textOf(item.arguments) ?? "", startedAt: state.now });
  moveToolCall(state, call, { name: "complete" });
}

function foldOutputItem(state: CallState, item: JsonObject): void {
  const call = state.toolCalls.get(item.call_id);
  if (!call || (call.outputId !== undefined && call.outputId !== item.id)) return;
  // A sideband sees the browser's output only as the item that it adds.
  if (!state.isSoleWriter && call.expectsOutput) takeCallersOutput(state, call);
  if (call.phase.name === "answered") call.phase.isConfirmed = true;
}

/** Returns whether the call was still open for the caller's output. */
export function takeCallersOutput(state: CallState, call: ToolCall): boolean {
  const { name } = call.phase;
  call.expectsOutput = false;
  if (name === "answered" || name === "closed") return false;
  // A browser leaves the follow-up of a mixed round to the relay, which has given that already if this is overdue.
  // An ending call takes no request from its client.
  const by = name === "overdue" || state.ending ? "relay" : "caller";
  moveToolCall(state, call, { name: "answered", outcome: "ok", by, isConfirmed: false });
  // A client asks for the follow-up right after its output, even if the user has spoken meanwhile.
  call.turn = state.turn;
  state.clientFollowsUpUntil = state.now + GRACE_MS;
  return true;
}

/** If the provider will not take an output, the model is told so, and is not left with an open call. */
export function foldRefusedOutput(state: CallState, { event, sender }: Input, error: JsonObject): void {
  const call = state.toolCalls.get(objectOf(event.item).call_id);
  const isAboutItem = Boolean(error.event_id) || String(error.param).startsWith("item");
  if (call && isAboutItem && (sender === "caller" || error.code === "string_above_max_length"))
    answerToolCall(state, call, REFUSED_OUTPUT);
}

/** The response has ended, so a call that it has not finished gets no output. */
export function foldEndOfRound(
  state: CallState,
  result: JsonObject,
  response: RunningResponse | undefined,
): void {
  if (response ? isOutOfBand(response.request) : result.conversation_id === null) return;
  // A sideband's gap is no end of the response, so its calls may still be completed.
  if (response?.stop?.cause === "lost" && !state.seesCaller) return;
  if ((response?.shows ?? "everything") === "everything")
    for (const item of objectsOf(result.output))
      if (item.type === "function_call") foldFunctionCall(state, item, result.id);

  for (const call of state.openToolCalls) {
    const { phase, owner, responseId } = call;
    if (responseId !== result.id) continue;
    if (phase.name === "streaming") moveToolCall(state, call, { name: "closed" });
    else if (owner === "provider" && phase.name === "preparing" && result.status !== "completed") {
      // Nobody waits for a whole call either, but the provider may make it all the same.
      if (call.arguments && !state.visibility.isBlocked(call.itemId))
        moveToolCall(state, call, { name: "overdue", isReported: true });
      else dropCutOffCall(state, call);
    }
    // The Agents SDK keeps its `response.create` back until it has seen the response end.
    else if (phase.name === "answered" && phase.by === "caller")
      state.clientFollowsUpUntil = state.now + GRACE_MS;
  }
}
