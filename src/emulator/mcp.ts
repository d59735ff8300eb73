import type { Entry, Items } from "./items.ts";
import type { Output } from "./output.ts";
import { argumentsOf, type ScriptedCall } from "./script.ts";
import type { McpTool, Tool } from "./settings.ts";
import { ApiError, type Emit, type Json, newId } from "./wire.ts";

/** No server is contacted. Each has the tools that `allowed_tools` names, or else one named after it. */
export function toolNamesOf({ allowed_tools: allowed, server_label }: McpTool): string[] {
  return (Array.isArray(allowed) ? allowed : allowed?.tool_names) ?? [server_label];
}

export function needsApproval({ require_approval: rule }: McpTool, name: string): boolean {
  return typeof rule === "string" ? rule === "always" : !rule?.never?.tool_names?.includes(name);
}

function entryOf(item: Json & { type: string }): Entry {
  return { item: { id: newId("mcp"), ...item }, text: "", audioMs: 0, images: 0 };
}

/** Plays the provider's part with hosted MCP servers: it lists their tools, asks for approval, and makes the calls. */
export class McpServers {
  readonly #emit: Emit;
  readonly #items: Items;
  readonly #listed = new Set<string>();
  readonly #awaited = new Map<unknown, { call: Json; scripted: ScriptedCall }>();

  constructor(emit: Emit, items: Items) {
    this.#emit = emit;
    this.#items = items;
  }

  list(tools: readonly Tool[] = []): void {
    for (const server of tools) {
      if (server.type !== "mcp" || this.#listed.has(server.server_label)) continue;
      this.#listed.add(server.server_label);
      const listing = toolNamesOf(server).map((name) => ({ name, input_schema: { type: "object" } }));
      const entry = entryOf({ type: "mcp_list_tools", server_label: server.server_label, tools: listing });
      this.#emit({ type: "mcp_list_tools.in_progress", item_id: entry.item.id });
      this.#items.create(entry);
      this.#emit({ type: "mcp_list_tools.completed", item_id: entry.item.id });
    }
  }

  /** Returns nothing for a call that is not to one of these servers. */
  outputFor(scripted: ScriptedCall, tools: readonly Tool[] = []): Output | undefined {
    const { name } = scripted;
    const server = tools
      .filter((tool) => tool.type === "mcp")
      .find((tool) => toolNamesOf(tool).includes(name));
    if (!server) return undefined;
    const text = argumentsOf(scripted);
    const call = { server_label: server.server_label, name, arguments: text };

    if (needsApproval(server, name)) {
      const entry = entryOf({ type: "mcp_approval_request", ...call });
      this.#awaited.set(entry.item.id, { call, scripted });
      return { entry, *stream() {}, close() {} };
    }
    const entry = entryOf({ type: "mcp_call", ...call, output: null, error: null });
    return {
      entry,
      *stream(emit) {
        emit({ type: "response.mcp_call_arguments.delta", delta: text });
        yield 20;
        emit({ type: "response.mcp_call_arguments.done", arguments: text });
      },
      close() {},
      afterResponse: (emit) => this.#run(entry, scripted, emit),
    };
  }

  /** Throws unless the item answers an open request. Returns what to do once it is in the conversation. */
  answer({ approval_request_id, approve }: { approval_request_id: string; approve: boolean }): () => void {
    const awaited = this.#awaited.get(approval_request_id);
    if (!awaited)
      throw new ApiError("invalid_value", "There is no such request.", "item.approval_request_id");
    this.#awaited.delete(approval_request_id);
    return () => {
      if (!approve) return;
      const entry = entryOf({
        type: "mcp_call",
        ...awaited.call,
        approval_request_id,
        output: null,
        error: null,
      });
      this.#items.add(entry);
      this.#run(entry, awaited.scripted, (event) =>
        this.#emit({ ...event, item_id: entry.item.id, output_index: 0 }),
      );
      this.#items.done(entry);
    };
  }

  #run(entry: Entry, { name, output, error }: ScriptedCall, emit: Emit): void {
    emit({ type: "response.mcp_call.in_progress" });
    entry.text = error ?? output ?? `[Emulator: the result of ${name}]`;
    if (error) entry.item.error = { type: "tool_execution_error", message: error };
    else entry.item.output = entry.text;
    emit({ type: `response.mcp_call.${error ? "failed" : "completed"}` });
  }
}
