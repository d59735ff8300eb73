// A gap says how much is no longer known. What is sent afterwards follows from the state that is left.
import {
  answerToolCall,
  endRequest,
  finishHostedCall,
  moveToolCall,
  openToolCall,
  requestReply,
  requestResponse,
  send,
  stopResponse,
} from "../commands.ts";
import type { StoredCall } from "../host.ts";
import { type Entry, itemOf, unansweredCalls } from "../state/entry.ts";
import type { Request } from "../state/requests.ts";
import type { RunningResponse } from "../state/responses.ts";
import { type CallState, GRACE_MS } from "../state/state.ts";
import { type ToolResult, toolFailure, UNKNOWN_OUTCOME } from "../state/tool-calls.ts";
import { dropCutOffCall } from "./hosted-tools.ts";
import { endResponse } from "./responses.ts";

/** How much longer the user is taken to speak or to listen, if a sideband may have missed the end of that. */
const UNSURE_MS = { speech: 5000, playback: 30_000 };

export type Gap =
  // A rollover, a failover or a drop: the provider's session is gone, with all that it had not finished.
  | { lost: "session"; reason: "expiring" | "lost" }
  // A sideband has closed. The session goes on, and the relay misses its events.
  | { lost: "events" }
  // The caller has come back, and is being sent this much audio that it had missed.
  | { lost: "playback"; audioBytes: number }
  // A restart. All that is known is what was stored.
  | { lost: "memory"; entries: Entry[]; turn: StoredCall["turn"]; hasStarted(callId: string): boolean };

export function foldGap(state: CallState, gap: Gap): void {
  if (gap.lost === "playback") {
    const ms = gap.audioBytes / (state.audioSettings?.outputBytesPerMs ?? 1);
    state.playback.until = Math.max(state.playback.until, state.now + ms);
    return;
  }
  if (gap.lost === "memory") {
    restore(state, gap);
    return;
  }

  state.connection = { phase: "connecting" };
  state.changes.push({ type: "disconnected" });
  state.busyUntil = 0;
  for (const request of state.requests) requeue(state, request, gap.lost === "events");
  state.outbox.rewind(state.audio.rewind());
  // The caller may finish a turn while the sideband is away, and nobody else would answer it.
  if (gap.lost === "events" && state.settings.startsReplies) requestReply(state);
  if (gap.lost === "session") loseSession(state);
  else loseEvents(state);
}

/** What the provider had not started is asked for again. */
function requeue(state: CallState, request: Request, goesOn: boolean): void {
  const { phase, source, retries } = request;
  // A session that goes on answers the user's speech by itself.
  const isProviders = goesOn && source === "turn_detection" && phase.name === "waiting" && retries === 0;
  const isServed = phase.name === "crossed" && (state.now > phase.refusedBy || source === "turn_detection");
  if (isProviders || isServed) endRequest(state, request);
  else if (phase.name !== "running") {
    // Such a session may have had the request too, and is given time to show that.
    const mayHaveArrived = goesOn && phase.name === "sent";
    if (mayHaveArrived) request.earlierTag = phase.eventId;
    request.phase = { name: "waiting", notBefore: mayHaveArrived ? state.now + GRACE_MS : 0 };
  }
}

/** A response that has given no sign since a sideband's gap is taken to have ended in it. */
export function loseResponse(state: CallState, response: RunningResponse): void {
  response.stop = { cause: "lost", at: state.now, asksAgain: response.stop?.asksAgain ?? false };
  endResponse(state, { ...response.head, status: "incomplete" });
}

export function foldConnection(state: CallState): void {
  state.connection = { phase: "ready", since: state.now };
  state.connections++;
  // A new session has been given the history, and nothing else.
  if (state.seesCaller) state.visibility.keepOnly((itemId) => state.history.knows(itemId));
  // Speech that the gap cut off is sent again, and the provider needs a moment to hear it.
  if (state.speech.phase === "stopped") state.speech.holdsFloorUntil = state.now + GRACE_MS;
  state.changes.push({ type: "connected" });
}

function loseSession(state: CallState): void {
  const answered = new Set<unknown>();
  for (const call of state.openToolCalls) {
    const { phase, owner } = call;
    const response = state.responses.get(call.responseId);
    if (response && owner === "provider" && phase.name === "preparing" && !call.arguments)
      dropCutOffCall(state, call);
    else if (response && owner === "client" && phase.name === "streaming")
      // The reply that is asked for again also serves a client that answers this call after all.
      response.request.readsResults ||= call.arguments !== "";
    else if (owner === "provider" && phase.name === "overdue" && phase.isReported)
      moveToolCall(state, call, { name: "closed" });
    else if (owner === "provider" && phase.name !== "awaiting_approval")
      finishHostedCall(state, call, "abandoned");
    // A client may answer as soon as it has the arguments. The tool has run then, so the model must hear of it.
    else if (
      phase.name === "answered" &&
      call.arguments &&
      state.history.complete(call.itemId, call.arguments)
    )
      answered.add(call.responseId);
  }
  for (const response of state.responses.values()) {
    stopResponse(state, response, "lost");
    if (response.stop && answered.has(response.id)) response.stop.asksAgain = false;
  }
}

function loseEvents(state: CallState): void {
  for (const response of state.responses.values()) response.isUnsure = true;
  state.activeResponse = undefined;
  for (const call of state.openToolCalls) {
    // The provider may finish the call, or the browser answer it, while nobody is watching.
    if (call.owner === "client" && (call.phase.name === "streaming" || call.phase.name === "running"))
      moveToolCall(state, call, { name: "overdue", isReported: true });
  }
  state.transcribing.clear();
  state.playback.until = Math.min(state.playback.until, state.now + UNSURE_MS.playback);
  state.speech.holdsFloorUntil = Math.min(state.speech.holdsFloorUntil, state.now + UNSURE_MS.speech);
}

/** Asks for what a sideband may have missed: the rest of a call's arguments, or an MCP call's result. */
export function retrieveOpenCalls(state: CallState): void {
  for (const { phase, owner, itemId } of state.openToolCalls)
    if (phase.name === "streaming" || (owner === "provider" && phase.name !== "answered"))
      send(state, { type: "conversation.item.retrieve", item_id: itemId });
}

/** No tool runs after a restart. The model is told what is known of each call that has no output. */
function restore(
  state: CallState,
  { entries, turn: { owesReply, requests = [] }, hasStarted }: Extract<Gap, { lost: "memory" }>,
): void {
  // The connection that the call had before.
  state.connections = 1;
  state.history.restore(entries);
  for (const entry of entries.filter(({ id }) => state.history.knows(id))) {
    state.visibility.begin(itemOf(entry));
    state.visibility.added(entry.id, undefined);
  }
  for (const { id: itemId, callId: id = "", name = "" } of unansweredCalls(state.history.entries)) {
    const owner = state.visibility.showsCall(id) ? "client" : "server";
    const call = openToolCall(state, { id, itemId, name, owner });
    call.isWithdrawn = !owesReply;
    answerToolCall(state, call, hasStarted(id) ? UNKNOWN_OUTCOME : notStarted(state, name));
  }
  for (const { source, ...fields } of requests) requestResponse(state, source, fields);
  const opensTurn = state.history.entries.findLast(({ role }) => role !== "system")?.role === "user";
  if (owesReply && state.openToolCalls.size + requests.length === 0)
    requestResponse(state, opensTurn ? "turn_detection" : "follow_up");
}

/** Only a server tool's start is stored. Any other name may be that of a tool which the page has run. */
function notStarted({ plan }: CallState, name: string): ToolResult {
  const tools = [...plan.profile.reach.values()]
    .map(({ tools }) => tools.get(name))
    .filter((tool) => tool?.runsOn === "server");
  if (tools.length === 0) return UNKNOWN_OUTCOME;
  return tools.some(({ needsApproval }) => needsApproval)
    ? toolFailure("not_approved", "The call was interrupted before this was approved, so it was not done.")
    : toolFailure("not_started", "The call was interrupted before this began, so it was not done.");
}
