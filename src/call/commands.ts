// What features and the session handle may do to a call. Each changes the state, and the loop does the rest.
import type { Plan } from "../config/plan.ts";
import type { Commands } from "../protocol/commands.ts";
import { type RelayError, stamped } from "../protocol/errors.ts";
import { newId } from "../protocol/ids.ts";
import { newItemId } from "../protocol/items.ts";
import type { JsonObject, WireEvent } from "../protocol/json.ts";
import type { InputOptions } from "./state/outbox.ts";
import {
  isHidden,
  isOperators,
  isOutOfBand,
  type Request,
  requestsIn,
  type Source,
} from "./state/requests.ts";
import { hasAnswered, type RunningResponse } from "./state/responses.ts";
import type { CallState } from "./state/state.ts";
import {
  type Consent,
  isUnmade,
  REFUSALS,
  type ToolCall,
  type ToolOutcome,
  type ToolPhase,
  type ToolResult,
} from "./state/tool-calls.ts";

/** A provider that has not shown an approved call by now is waiting for a response to make it in. */
const UNMADE_CALL_MS = 3000;

type SendOptions = Omit<InputOptions, "sender">;
type StopCause = NonNullable<RunningResponse["stop"]>["cause"];

const commandsOf = ({ plan }: CallState): Commands => plan.kind.commands;

/** Sends an event of the relay's own, behind the input that waits, and again after a gap if need be. */
export function send(state: CallState, event: WireEvent, options?: SendOptions): void {
  state.outbox.add({ ...event, event_id: state.newEventId() }, { ...options, sender: "relay" });
}

/** Sends an event that is meant for this connection alone. With no connection, it does nothing. */
export function sendNow(state: CallState, event: WireEvent, options?: SendOptions): void {
  if (state.isConnected) send(state, event, { ...options, isImmediate: true });
}

/** Makes a request's record. It is in the queue once it is added to `state.requests`. */
export function newRequest(state: CallState, source: Source, fields?: Partial<Request>): Request {
  return {
    source,
    phase: { name: "waiting", notBefore: 0 },
    params: {},
    bytes: 0,
    at: state.now,
    turn: state.turn,
    plan: state.plan,
    depth: 0,
    isPrompted: true,
    readsResults: false,
    wasShown: false,
    isCancelled: false,
    retries: 0,
    collisions: 0,
    ...fields,
  };
}

export function requestResponse(state: CallState, source: Source, fields?: Partial<Request>): Request {
  const request = newRequest(state, source, fields);
  state.requests.add(request);
  return request;
}

/** Asks for a reply as the user's speech does: it waits for the user to finish, and any other reply will do instead. */
export function requestReply(state: CallState): void {
  const isAsked = requestsIn(state, "waiting").some(({ source }) => source === "turn_detection");
  if (!isAsked) requestResponse(state, "turn_detection");
}

/** Takes a request out of the queue for good. `result` is its response, if it had one. */
export function endRequest(state: CallState, request: Request, result?: JsonObject): void {
  state.requests.delete(request);
  request.onEnd?.(result);
}

/** Gives up on a request, and tells the caller why if it is waiting for it. */
export function refuseRequest(state: CallState, request: Request, error: RelayError): void {
  // With no screen, the operator's request is all that stands between the caller and silence.
  if (!isOperators(request) || (!state.hasScreen && !isOutOfBand(request)))
    state.changes.push({ type: "refusal", error, clientEventId: request.clientEventId });
  endRequest(state, request);
}

/** Cancels a response, unless it is lost already. What is asked for again depends on the cause. */
export function stopResponse(state: CallState, response: RunningResponse, cause: StopCause): void {
  if (response.stop && cause !== "cancelled") return;
  // A hidden answer is of use only when it is whole.
  const isUseless = cause === "unscreened" || isHidden(response.request) || !hasAnswered(response);
  if (!response.stop && cause !== "lost")
    for (const event of commandsOf(state).stopResponse(response.id, response === state.activeResponse))
      sendNow(state, event);
  response.stop = { cause, at: state.now, asksAgain: cause !== "cancelled" && isUseless };
}

/** Shows the caller no more of a response. What it has not finished is blocked, so no such tool call runs. */
export function muteResponse(
  state: CallState,
  response: RunningResponse,
  shows: "its_end" | "nothing",
): void {
  if (response.shows === "everything") response.shows = shows;
  for (const { item, isDone } of response.outputs) if (!isDone) blockOutput(state, response, item.id);
}

/** Takes an item of the model's back: from the caller now, and from the conversation once its response is over. */
export function blockOutput(state: CallState, response: RunningResponse, itemId: unknown): void {
  if (state.visibility.isTakenBack(itemId)) return;
  if (state.visibility.hide(itemId))
    state.changes.push({
      type: "notice",
      event: stamped({ type: "conversation.item.deleted", item_id: itemId }),
    });
  state.visibility.block(itemId);
  state.history.remove(itemId);
  if (!state.responses.has(response.id) && !isOutOfBand(response.request)) deleteItem(state, itemId);
}

/** Takes an item of the user's out of the conversation. Its author sees it until the provider has deleted it. */
export function blockInput(state: CallState, itemId: unknown, onRefused: () => void): void {
  state.visibility.block(itemId);
  state.history.remove(itemId);
  deleteItem(state, itemId, { onRefused });
}

export function deleteItem(state: CallState, itemId: unknown, options?: SendOptions): void {
  for (const event of commandsOf(state).deleteItem(itemId)) send(state, event, options);
}

/** Enters an item of a protocol that confirms none. */
export function noteItem(state: CallState, item: JsonObject): void {
  if (item.type === "message") state.visibility.begin(item);
  state.history.add(item, undefined, state.now);
  state.changes.push({ type: "item_added", item });
}

/** Tells the model something that the caller does not see. */
export function addContext(state: CallState, text: string): void {
  for (const event of commandsOf(state).addContext(text)) send(state, event);
}

/** Opens a record. A call that no known response made is a round of its own. */
export function openToolCall(
  state: CallState,
  named: Pick<ToolCall, "id" | "itemId" | "name" | "owner">,
  responseId: unknown = named.id,
): ToolCall {
  const origin = state.responses.get(responseId)?.request;
  const call: ToolCall = {
    ...named,
    arguments: "",
    phase: { name: "streaming" },
    responseId,
    origin,
    turn: state.turn,
    connection: state.connections,
    startedAt: state.now,
    changedAt: state.now,
    isWithdrawn: origin?.isCancelled === true,
    expectsOutput: named.owner === "client",
  };
  state.toolCalls.set(call.id, call);
  state.openToolCalls.add(call);
  return call;
}

export function moveToolCall(state: CallState, toolCall: ToolCall, to: ToolPhase): void {
  state.changes.push({ type: "tool_call", toolCall, from: toolCall.phase, to });
  toolCall.phase = to;
  toolCall.changedAt = state.now;
  // A response that has waited for the provider's own tool has not stalled.
  const response = toolCall.owner === "provider" ? state.responses.get(toolCall.responseId) : undefined;
  if (response && to.name !== "overdue") response.progressAt = state.now;
  if (to.name !== "closed") state.openToolCalls.add(toolCall);
  else {
    state.openToolCalls.delete(toolCall);
    Object.assign(toolCall, { arguments: "", origin: undefined });
  }
}

/** Gives a function call its one output. */
export function answerToolCall(
  state: CallState,
  toolCall: ToolCall,
  { outcome, output, isQuiet }: ToolResult,
): void {
  if (!state.seesCaller) toolCall.outputId ??= newItemId("item");
  const item = { id: toolCall.outputId, type: "function_call_output", call_id: toolCall.id, output };
  send(state, commandsOf(state).addItem(item));
  moveToolCall(state, toolCall, { name: "answered", outcome, by: "relay", isConfirmed: false, isQuiet });
}

/** The provider adds an MCP call's result to the conversation itself. However late that is, it gets a follow-up. */
export function finishHostedCall(state: CallState, toolCall: ToolCall, outcome: ToolOutcome): void {
  if (toolCall.phase.name !== "answered" && toolCall.phase.name !== "closed")
    moveToolCall(state, toolCall, { name: "answered", outcome, by: "relay", isConfirmed: true });
}

export function askApproval(state: CallState, toolCall: ToolCall, summary: string | undefined): void {
  const approvalId = newId("apr");
  const deadline = state.now + state.limits.approvalTimeoutMs;
  moveToolCall(state, toolCall, { name: "awaiting_approval", approvalId, summary, deadline });
}

/** Answers the provider's request for consent. Returns false if the session that asked is gone. */
export function answerHostedApproval(state: CallState, toolCall: ToolCall, consent: Consent): boolean {
  const isHeard = state.isConnected && toolCall.connection === state.connections;
  const reply = consent === "approved" ? { approve: true } : { approve: false, reason: REFUSALS[consent] };
  const item = {
    id: newItemId("mcpr"),
    type: "mcp_approval_response",
    approval_request_id: toolCall.approval?.id,
  };
  if (isHeard) sendNow(state, commandsOf(state).addItem({ ...item, ...reply }));
  if (isHeard && reply.approve) {
    state.history.markHostedCall(toolCall.itemId, "unknown");
    const waitMs = isUnmade(toolCall) ? UNMADE_CALL_MS : state.limits.toolTimeoutMs;
    moveToolCall(state, toolCall, { name: "running", deadline: state.now + waitMs });
  } else finishHostedCall(state, toolCall, "not_approved");
  return isHeard;
}

export function moveConnection(state: CallState, phase: "ready" | "probing" | "closing"): void {
  if (state.connection.phase !== "connecting") state.connection.phase = phase;
}

/** Gives the call another profile's instructions and tools. */
export function handOver(state: CallState, to: Plan, onRefused: (error: JsonObject) => void): void {
  const replaces = state.plan;
  for (const [index, event] of commandsOf(state).handOver(state.settings.handOver(to)).entries())
    send(state, event, index === 0 ? { replaces, onRefused } : {});
  state.changes.push({ type: "handed_over" });
}

/** From now on the call starts nothing but its last words. A guardrail's ending overrules the operator's. */
export function beginEnding(state: CallState, error: RelayError, goodbye: string | undefined): void {
  const isForced = error.code === "ended_by_guardrail";
  if (state.ending && (!isForced || state.ending.error.code === error.code)) return;
  state.ending = { error, goodbye, since: state.now };
  state.changes.push({ type: "ending", ending: state.ending });
  for (const event of commandsOf(state).stopListening(state.seesCaller)) send(state, event);
  // The client can no longer ask for the follow-up to its own tools.
  for (const { phase } of state.openToolCalls) if (phase.name === "answered") phase.by = "relay";
  if (isForced) {
    for (const request of state.requests) request.isCancelled = true;
    for (const response of state.responses.values()) {
      muteResponse(state, response, "its_end");
      stopResponse(state, response, "cancelled");
    }
  }
  if (goodbye) requestResponse(state, "goodbye", { script: goodbye });
}
