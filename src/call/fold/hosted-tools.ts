// The calls that the provider makes to hosted MCP servers. They go on after their response has ended.
import { type JsonObject, textOf, type WireEvent } from "../../protocol/json.ts";
import { finishHostedCall, moveToolCall, openToolCall } from "../commands.ts";
import type { CallState } from "../state/state.ts";
import { isUnmade, type ToolCall } from "../state/tool-calls.ts";

export function foldHostedEvent(state: CallState, { type, item_id }: WireEvent, item: JsonObject): void {
  const call = state.toolCalls.get(item_id ?? item.id);
  if (!call && !state.visibility.isBlocked(item.id)) {
    if (item.type === "mcp_call" && type.endsWith("item.added")) foldNewCall(state, item);
    else if (item.type === "mcp_approval_request" && type.endsWith("item.done"))
      foldApprovalRequest(state, item);
  }
  if (call?.owner !== "provider") return;

  const hasResult =
    /item\.(done|retrieved)$/.test(type) && (typeof item.output === "string" || Boolean(item.error));
  if (type === "response.mcp_call.failed" || item.status === "incomplete")
    finishHostedCall(state, call, "failed");
  else if (hasResult || type === "response.mcp_call.completed")
    finishHostedCall(state, call, item.error ? "failed" : "ok");
  else if (type === "response.mcp_call.in_progress" && call.phase.name === "preparing")
    moveToolCall(state, call, { ...call.phase, name: "running" });
}

/** A call that was cut off in its arguments cannot have been made, so it has answered nothing. */
export function dropCutOffCall(state: CallState, call: ToolCall): void {
  for (const { item } of state.responses.get(call.responseId)?.outputs ?? [])
    if (item.id === call.itemId) item.status = "incomplete";
  state.history.remove(call.itemId);
  moveToolCall(state, call, { name: "closed" });
}

function open(state: CallState, { id, name }: JsonObject, responseId = state.activeResponse?.id): ToolCall {
  return openToolCall(
    state,
    { id: String(id), itemId: id, name: textOf(name) ?? "", owner: "provider" },
    responseId,
  );
}

function foldNewCall(state: CallState, item: JsonObject): void {
  // Some providers make an approved call as a new item, which then takes the place of the request.
  const isApproved = ({ phase }: ToolCall): boolean => phase.name === "running" || phase.name === "overdue";
  const asked =
    state.toolCalls.get(item.approval_request_id) ??
    [...state.openToolCalls].find(
      (other) => isUnmade(other) && isApproved(other) && other.name === item.name,
    );
  const call = open(state, item, asked?.responseId);
  call.arguments = textOf(item.arguments) ?? "";
  if (asked) {
    Object.assign(call, { origin: asked.origin, turn: asked.turn, isWithdrawn: asked.isWithdrawn });
    moveToolCall(state, asked, { name: "closed" });
  }
  const deadline = state.now + state.limits.toolTimeoutMs;
  moveToolCall(state, call, { name: asked ? "running" : "preparing", deadline });
}

/** The request may be about a call that the provider has shown already, or may come ahead of it. */
function foldApprovalRequest(state: CallState, item: JsonObject): void {
  const shown = [...state.openToolCalls].filter(
    (call) =>
      call.owner === "provider" &&
      call.phase.name !== "answered" &&
      !call.approval &&
      call.name === item.name,
  );
  // One that is running with other arguments is an earlier call, which needed no consent.
  const call =
    shown.find((call) => call.arguments === item.arguments) ??
    shown.find((call) => call.phase.name === "preparing" || !call.arguments) ??
    open(state, item);
  call.arguments = String(item.arguments);
  call.approval = { id: item.id, server: String(item.server_label) };
  state.toolCalls.set(item.id, call);
  state.history.markHostedCall(call.itemId, "not_made");
  moveToolCall(state, call, { name: "complete" });
}
