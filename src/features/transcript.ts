import type { Call } from "../call/call.ts";
import type { TranscriptLine } from "../call/host.ts";
import type { Feature } from "../call/ports.ts";
import { describeItem, textIn } from "../call/state/item-text.ts";
import { isHidden, isOutOfBand } from "../call/state/requests.ts";
import type { Output, RunningResponse } from "../call/state/responses.ts";
import { type JsonObject, objectOf, objectsOf, textOf, valueAt } from "../protocol/json.ts";

/** A translation has no items, so its text is cut into lines of about this length. */
const CAPTION_CHARACTERS = 300;

const CAPTION = /^session\.(input|output)_transcript\.delta$/;

/** Keeps every word that the model read or said. Whatever the browser does later changes only a line's status. */
export function transcript(call: Call): Feature {
  const { state, host } = call;
  const stored = host.storage.transcript;
  if (!stored) return {};
  const captions = new Map<string, { id: string; text: string }>();
  /** The lines of outputs that were deleted while they streamed. A client may give their ids to its own messages. */
  const displaced = new WeakMap<Output, number>();

  function add(item: JsonObject, more?: Partial<TranscriptLine>): void {
    const about = describeItem(item);
    const status = item.status === "in_progress" && item.type !== "mcp_call" ? "open" : "completed";
    if (about) stored?.add({ ...about, at: state.now, text: textIn(item), status, ...more });
  }

  /** What was deleted or interrupted stays so. */
  function settle(
    id: unknown,
    status: TranscriptLine["status"],
    text?: (before: string) => string,
    seq?: number,
  ): void {
    stored?.amend(seq ?? stored.lineOf(id), (line) => ({
      text: text?.(line.text) ?? line.text,
      status:
        line.status === "deleted" || (line.status === "interrupted" && status === "completed")
          ? line.status
          : status,
    }));
  }

  /** The operator's code has the answers to its own questions. */
  function record({ request }: RunningResponse, output: Output): void {
    const { item, text, isDone } = output;
    if (item.type === "mcp_call" && item.output == null && !item.error) return;
    const status = isDone && item.status !== "incomplete" ? "completed" : "interrupted";
    const words = item.type === "message" ? text : textIn(item);
    if (!isOutOfBand(request)) settle(item.id, status, () => words, displaced.get(output));
    else if (!isHidden(request)) add(item, { text: words, status, isAside: true, id: "" });
  }

  /** A profile may let the client write instructions, a prompt's variables, tools and a response's own input. */
  function recordPrompt({ instructions, prompt, tools, input, conversation }: JsonObject): void {
    const more = { id: "", status: "completed", isAside: conversation === "none" || undefined } as const;
    const declared = objectsOf(tools).filter(({ name }) => state.settings.tools.wasDeclared(String(name)));
    const written = [prompt, declared.length > 0 && declared].filter(Boolean);
    for (const text of [textOf(instructions), ...written.map((value) => JSON.stringify(value))])
      if (text) add({ type: "message", role: "system" }, { ...more, text });
    for (const item of objectsOf(input)) add(item, more);
  }

  function recordSession(session: JsonObject): void {
    recordPrompt(session);
    recordPrompt(objectOf(valueAt(session, "delegation.responses")));
  }

  function deleted(id: unknown): void {
    settle(id, "deleted");
    for (const output of state.activeResponse?.outputs ?? [])
      if (output.item.id === id && stored && !displaced.has(output)) displaced.set(output, stored.lineOf(id));
  }

  function caption(role: string, delta: string): void {
    const open = captions.get(role) ?? { id: `caption_${crypto.randomUUID()}`, text: "" };
    if (!captions.has(role)) add({ type: "message", role, id: open.id });
    captions.set(role, open);
    open.text += delta;
    if (open.text.length < CAPTION_CHARACTERS) return;
    settle(open.id, "completed", () => open.text);
    captions.delete(role);
  }

  return {
    begin(): undefined {
      if (!host.restarted) recordSession(state.plan.terms.choices ?? {});
    },
    admit(event) {
      if (event.type === "response.create") recordPrompt(event.response ?? {});
      else if ("session" in event) recordSession(event.session);
      return event;
    },
    changed(change) {
      if (change.type === "item_added") add(change.item);
      else if (change.type === "item_deleted") deleted(change.itemId);
      else if (change.type === "transcribed") {
        const status = change.text === undefined ? "failed" : "completed";
        settle(change.itemId, status, (typed) => [typed, change.text].filter(Boolean).join("\n"));
      } else if (change.type === "response_ended" && change.response)
        for (const output of change.response.outputs) record(change.response, output);
    },
    received({ type, item, item_id, response_id, delta }) {
      const [response, { id }] = [state.responses.get(response_id), objectOf(item)];
      const output =
        type === "response.output_item.done" && response?.outputs.findLast(({ item }) => item.id === id);
      if (response && output && !isOutOfBand(response.request)) record(response, output);
      else if (
        type.endsWith("item.done") &&
        objectOf(item).role !== "user" &&
        objectOf(item).status !== "incomplete"
      ) {
        // No running response knows of an MCP result, nor of what began while a sideband was away.
        if ((type === "response.output_item.done" && !response) || objectOf(item).type === "mcp_call")
          settle(id, "completed", () => textIn(objectOf(item)));
      } else if (type === "conversation.item.truncated") settle(item_id, "interrupted");
      else if (state.plan.kind.name === "translation" && CAPTION.test(type))
        caption(type.includes("input") ? "user" : "assistant", textOf(delta) ?? "");
    },
    isSettled: () => true,
    ended() {
      for (const response of state.responses.values())
        for (const output of response.outputs) record(response, output);
      for (const { id, text } of captions.values()) settle(id, "completed", () => text);
      for (const id of stored.ids()) if (state.visibility.isBlocked(id)) settle(id, "deleted");
    },
  };
}
