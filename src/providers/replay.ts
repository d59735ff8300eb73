import { type Entry, itemOf } from "../call/state/entry.ts";
import { isObject, type JsonObject, parseJson } from "../protocol/json.ts";

/** Stands in for the user's speech, so that the model knows that a turn was there. */
const UNTRANSCRIBED = "[speech that was not transcribed]";

/** An entry as a new connection is given it, if it holds anything that the user heard or that was carried out. */
export function replayOf(entry: Entry): JsonObject | undefined {
  if (entry.type !== "message") {
    // An MCP call that was cut to fit is no longer JSON.
    const isWhole =
      entry.status === "completed" && (entry.type !== "mcp_call" || isObject(parseJson(entry.text)));
    return isWhole ? itemOf(entry) : undefined;
  }
  const isSpeech = entry.role === "user" && entry.audioMs !== undefined;
  const text = entry.text.trim() ? entry.text : isSpeech && UNTRANSCRIBED;
  return text ? itemOf({ ...entry, text, audioMs: undefined, status: "completed" }) : undefined;
}

/** The conversation as text, in order. The provider refuses an output whose call it does not have yet. */
export function replay(entries: readonly Entry[]): JsonObject[] {
  const calls = new Set<unknown>();
  /** Confirmations that came out of order can leave an output ahead of its call. */
  const early = new Map<unknown, JsonObject>();
  const items: JsonObject[] = [];
  for (const entry of entries) {
    const item = replayOf(entry);
    if (item?.type === "function_call_output" && !calls.has(entry.callId)) early.set(entry.callId, item);
    else if (item) items.push(item);
    if (item?.type !== "function_call") continue;
    calls.add(entry.callId);
    items.push(...[early.get(entry.callId) ?? []].flat());
  }
  return items;
}
