// The items of a backend's response, each as the events of the Responses API that stream it.
import { needsApproval, toolNamesOf } from "../mcp.ts";
import { wordsOf } from "../output.ts";
import { argumentsOf, type ScriptedCall } from "../script.ts";
import type { McpTool } from "../settings.ts";
import { type Json, newId, type WireEvent } from "../wire.ts";

export interface StreamedItem {
  /** As `response.output_item.done` shows it. */
  item: Json & { id: string; type: string };
  /** What is still empty in `response.output_item.added`. */
  blank: Json;
  between: WireEvent[];
  text: string;
  /** For a request for approval: the call that an approval leads to. */
  ifApproved?: StreamedItem;
}

export function messageItem(text: string): StreamedItem {
  const part = { type: "output_text", annotations: [], text };
  const place = { content_index: 0 };
  return {
    item: { id: newId("msg"), type: "message", role: "assistant", content: [part] },
    blank: { content: [] },
    between: [
      { type: "response.content_part.added", ...place, part: { ...part, text: "" } },
      ...wordsOf(text).map((delta) => ({ type: "response.output_text.delta", ...place, delta })),
      { type: "response.output_text.done", ...place, text },
      { type: "response.content_part.done", ...place, part },
    ],
    text,
  };
}

function functionCallItem(call: ScriptedCall): StreamedItem {
  const text = argumentsOf(call);
  const deltas = text.match(/.{1,16}/gsu) ?? [];
  return {
    item: {
      id: newId("fc"),
      type: "function_call",
      arguments: text,
      call_id: newId("call"),
      name: call.name,
    },
    blank: { arguments: "" },
    between: [
      ...deltas.map((delta) => ({ type: "response.function_call_arguments.delta", delta })),
      { type: "response.function_call_arguments.done", arguments: text },
    ],
    text,
  };
}

/** A call to a function, or to whichever of these servers has a tool of that name. */
export function callItem(call: ScriptedCall, servers: readonly McpTool[]): StreamedItem {
  const { name, error = null } = call;
  const server = servers.find((candidate) => toolNamesOf(candidate).includes(name));
  if (!server) return functionCallItem(call);
  const named = { server_label: server.server_label, name, arguments: argumentsOf(call) };
  const output = error ? null : (call.output ?? `The emulator's result of ${name}.`);
  const made: StreamedItem = {
    item: { id: newId("mcp"), type: "mcp_call", ...named, output, error },
    blank: { arguments: "", output: null, error: null },
    between: [
      { type: "response.mcp_call.in_progress" },
      { type: `response.mcp_call.${error ? "failed" : "completed"}` },
    ],
    text: error ?? output ?? "",
  };
  if (!needsApproval(server, name)) return made;
  const item = { id: newId("mcpr"), type: "mcp_approval_request", ...named };
  return { item, blank: {}, between: [], text: "", ifApproved: made };
}
