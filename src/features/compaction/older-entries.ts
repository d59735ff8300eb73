import type { Entry } from "../../call/state/entry.ts";
import type { CallState } from "../../call/state/state.ts";
import { isSummaryId } from "../../protocol/items.ts";

/** The model keeps this many of the user's turns as they are, with all that followed them. */
const RECENT_TURNS = 2;

/** Where each turn begins. Messages that the user sends in a row are one turn, so none is summarised unanswered. */
function turnsIn(entries: readonly Entry[]): number[] {
  const isUsers = (entry: Entry | undefined): boolean => entry?.role === "user" && !isSummaryId(entry.id);
  return entries.flatMap((entry, index) => (isUsers(entry) && !isUsers(entries[index - 1]) ? index : []));
}

/** The entries that a summary may replace, in order. System messages stay, and so does all that is unfinished. */
export function olderEntries({ history, toolCalls, openToolCalls, transcribing }: CallState): Entry[] {
  const said = history.entries.filter(({ role }) => role !== "system");
  // The provider's request for consent is in the conversation too, and names its call.
  const unfinished = new Set(
    [...toolCalls.values()].flatMap((call) =>
      openToolCalls.has(call) || call.approval ? [call.itemId] : [],
    ),
  );
  const older = said
    .slice(0, turnsIn(said).at(-RECENT_TURNS) ?? 0)
    .filter(({ id, status }) => status !== "open" && !transcribing.has(id) && !unfinished.has(id));

  // A call and its output go together or not at all.
  const idsOf = (wanted: Entry["type"]): Set<unknown> =>
    new Set(older.map(({ type, callId }) => type === wanted && callId));
  const [calls, outputs] = [idsOf("function_call"), idsOf("function_call_output")];
  return older.filter(({ callId }) => callId === undefined || (calls.has(callId) && outputs.has(callId)));
}
