import type { Call } from "../../call/call.ts";
import { deleteItem, requestResponse, send, sendNow } from "../../call/commands.ts";
import type { Feature } from "../../call/ports.ts";
import type { Change } from "../../call/state/changes.ts";
import type { Entry } from "../../call/state/entry.ts";
import { answerIn } from "../../call/state/item-text.ts";
import { isOutOfBand, type Request } from "../../call/state/requests.ts";
import { isSummaryId } from "../../protocol/items.ts";
import { type JsonObject, objectOf, valueAt } from "../../protocol/json.ts";
import { olderEntries } from "./older-entries.ts";
import { summaryItem, summaryRequest } from "./summary.ts";

/** How many replies go by before the next try. A prompt that is itself over the limit must not cost a summary a turn. */
const REST = { afterSummary: 3, mostAfterFailures: 31 };

/** One summary on its way. `read` has each entry that it replaces, with the text that it was given. */
type Attempt = { read: Map<Entry, string> } & (
  | { phase: "asked"; request: Request }
  | { phase: "written"; item: JsonObject }
  | { phase: "sent"; itemId: unknown }
);

export function compaction(call: Call): Feature {
  const options = call.state.plan.profile.compaction;
  return options ? new Compaction(call, options.afterTokens) : {};
}

/** Has the older conversation summarised, adds the summary, and only then deletes what it replaces. */
class Compaction implements Feature {
  readonly #call: Call;
  readonly #afterTokens: number;
  #attempt: Attempt | undefined;
  #restsFor = 0;
  #failures = 0;

  constructor(call: Call, afterTokens: number) {
    this.#call = call;
    this.#afterTokens = afterTokens;
  }

  changed(change: Change): void {
    if (change.type !== "response_ended" || !change.response || isOutOfBand(change.response.request)) return;
    if (this.#attempt || this.#call.state.ending) return;
    if (this.#restsFor > 0) this.#restsFor--;
    else if (Number(valueAt(change.result, "usage.input_tokens")) >= this.#afterTokens) this.#ask();
  }

  update(): void {
    const { state } = this.#call;
    const attempt = this.#attempt;
    if (!attempt) return;
    if (attempt.phase === "sent") {
      if (state.history.get(attempt.itemId)) this.#replace(attempt.itemId, attempt.read);
      else if (!state.outbox.find(({ event }) => objectOf(event.item).id === attempt.itemId)) {
        state.visibility.removed(attempt.itemId);
        // It may have been refused as a repeat, if a sideband's gap took its first confirmation.
        if (!state.seesCaller) deleteItem(state, attempt.itemId);
        this.#fail("not_added");
      }
    } else if (this.#isOutdated(attempt) || state.ending) {
      if (attempt.phase === "asked") attempt.request.isCancelled = true;
      this.#attempt = undefined;
    } else if (attempt.phase === "written" && this.#isBetweenReplies) {
      const previous_item_id = [...attempt.read.keys()].at(-1)?.id;
      send(state, { type: "conversation.item.create", previous_item_id, item: attempt.item });
      this.#attempt = { phase: "sent", read: attempt.read, itemId: attempt.item.id };
    }
  }

  get #isBetweenReplies(): boolean {
    const { isConnected, requests } = this.#call.state;
    return isConnected && [...requests].every(isOutOfBand);
  }

  /** What was blocked, deleted or truncated since the model was asked must not come back in its answer. */
  #isOutdated({ read }: Attempt): boolean {
    const { visibility } = this.#call.state;
    // A full history may have let an entry go, and then nothing marks it as deleted.
    return [...read].some(
      ([entry, text]) => visibility.isBlocked(entry.id) || entry.status === "deleted" || entry.text !== text,
    );
  }

  #ask(): void {
    const { state } = this.#call;
    const entries = olderEntries(state);
    if (entries.every(({ id }) => isSummaryId(id))) return;
    const read = new Map(entries.map((entry) => [entry, entry.text]));
    const request = requestResponse(state, "compaction", {
      params: summaryRequest(entries),
      quotedItems: new Set(entries.map(({ id }) => id)),
      onEnd: (result) => {
        if (this.#attempt?.read !== read || this.#call.host.life.ended) return;
        const text = result?.status === "completed" ? answerIn(result).trim() : undefined;
        if (text) this.#attempt = { phase: "written", read, item: summaryItem(text) };
        else this.#fail(text === undefined ? "not_written" : "empty");
      },
    });
    this.#attempt = { phase: "asked", read, request };
  }

  #replace(summaryId: unknown, read: Attempt["read"]): void {
    const { state, host } = this.#call;
    const entries = [...read.keys()].filter(({ status }) => status !== "deleted");
    state.history.summarise(entries, summaryId);
    // A new session is never given these items. A sideband comes back to the session that still has them.
    const remove = state.seesCaller ? sendNow : send;
    for (const { id } of entries.toReversed())
      remove(state, { type: "conversation.item.delete", item_id: id });
    host.log("compaction", { outcome: "ok", items: entries.length });
    this.#attempt = undefined;
    this.#failures = 0;
    this.#restsFor = REST.afterSummary;
  }

  #fail(outcome: string): void {
    this.#call.host.log("compaction", { outcome, items: 0 });
    this.#attempt = undefined;
    this.#restsFor = Math.min(2 ** this.#failures++ - 1, REST.mostAfterFailures);
  }
}
