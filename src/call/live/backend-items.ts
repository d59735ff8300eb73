// Folds the items that a response of Live's backend writes: its calls, and its answer.
import { type JsonObject, textOf } from "../../protocol/json.ts";
import { answerToolCall, moveToolCall, noteItem, openToolCall } from "../commands.ts";
import { foldFunctionCall } from "../fold/tools.ts";
import type { RunningResponse } from "../state/responses.ts";
import type { CallState } from "../state/state.ts";
import { toolFailure } from "../state/tool-calls.ts";

const WITHHELD = toolFailure("not_started", "This request is not allowed, so it was not done.");

/** A sideband may have missed the start of an item's response. */
type Writer = RunningResponse | undefined;

export function foldBackendItem(state: CallState, item: JsonObject, isDone: boolean, response: Writer): void {
  const isWhole = isDone && item.status !== "incomplete";
  if (item.type === "function_call")
    foldCall(state, { ...item, status: isWhole ? "completed" : "in_progress" }, response);
  else if (item.type === "mcp_call") foldHostedCall(state, item, isWhole, response);
  else if (item.type === "mcp_approval_request" && isWhole) foldApprovalRequest(state, item, response);
  // The voice reads this, and says it in its own words. It is no part of the conversation.
  else if (item.type === "message" && isWhole)
    state.changes.push({ type: "item_added", item: { ...item, role: "backend" } });
}

/** A guardrail has muted it. It cannot be cancelled, and it goes no further until each of its calls has an answer. */
export function isWithheld(response: Writer): boolean {
  return response !== undefined && response.shows !== "everything";
}

/** A response that has made a call is never asked for again. */
function noteCall(response: Writer, item: JsonObject): void {
  const known = response?.outputs.find((output) => output.item.id === item.id);
  if (known) known.item = item;
  else response?.outputs.push({ item, index: 0, text: "", hasReachedUser: false, isDone: true });
}

function foldCall(state: CallState, item: JsonObject, response: Writer): void {
  const known = state.toolCalls.get(item.call_id);
  if (known && known.phase.name !== "streaming" && known.connection === state.connections) return;
  if (!known) state.visibility.begin(item);
  if (isWithheld(response)) state.visibility.hide(item.id);
  foldFunctionCall(state, item, response?.id);
  const call = state.toolCalls.get(item.call_id);
  if (call?.phase.name !== "complete") return;
  noteItem(state, item);
  noteCall(response, item);
  if (!isWithheld(response)) return;
  // Its arguments may repeat the blocked words, which no later session may be given.
  state.history.remove(item.id);
  call.arguments = "";
  answerToolCall(state, call, WITHHELD);
}

/** From its start, an MCP call may have taken effect. */
function foldHostedCall(state: CallState, item: JsonObject, isWhole: boolean, response: Writer): void {
  noteCall(response, item);
  state.history.add(item, undefined, state.now);
  if (!isWhole) return;
  state.history.finish(item);
  state.changes.push({ type: "item_added", item });
}

function foldApprovalRequest(state: CallState, item: JsonObject, response: Writer): void {
  if (state.toolCalls.has(item.id)) return;
  const named = { id: String(item.id), itemId: undefined, name: textOf(item.name) ?? "" };
  const call = openToolCall(state, { ...named, owner: "provider" }, response?.id);
  call.arguments = String(item.arguments);
  call.approval = { id: item.id, server: String(item.server_label) };
  moveToolCall(
    state,
    call,
    isWithheld(response) ? { name: "decided", consent: "cannot_ask" } : { name: "complete" },
  );
}
