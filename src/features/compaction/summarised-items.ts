import type { Call } from "../../call/call.ts";
import type { Feature } from "../../call/ports.ts";
import { type Entry, itemOf } from "../../call/state/entry.ts";
import { isOperators, requestsIn } from "../../call/state/requests.ts";
import { stamped } from "../../protocol/errors.ts";
import { newItemId } from "../../protocol/items.ts";
import { type JsonObject, objectOf, objectsOf } from "../../protocol/json.ts";

/** An item that a response can read in place of a reference to the entry. */
function copyOf(entry: Entry): JsonObject {
  return { ...itemOf({ ...entry, audioMs: undefined, status: "completed" }), id: undefined };
}

/** Stands in for the provider when the caller names an item that a summary has replaced. */
export function summarisedItems({ state }: Call): Feature {
  const { history, visibility } = state;
  if (!state.plan.profile.compaction) return {};
  /** The items that the caller has put behind such an item, with that item's id, until the provider confirms them. */
  const placed = new Map<unknown, unknown>();

  return {
    admit(event) {
      if (event.type !== "conversation.item.create") return event;
      const { previous_item_id: previous, item } = event;
      if (!history.summarised.has(previous) || !visibility.has(previous)) return event;
      const id = item.id ?? newItemId("item");
      placed.set(id, previous);
      return { ...event, item: { ...item, id } };
    },
    answer({ event: { type, item_id, content_index, audio_end_ms }, sender }) {
      const entry = sender === "caller" ? history.summarised.get(item_id) : undefined;
      if (!entry) return undefined;
      if (type === "conversation.item.retrieve") return stamped({ type: `${type}d`, item: itemOf(entry) });
      return stamped({ type: `${type}d`, item_id, content_index, audio_end_ms });
    },
    replace(event) {
      const id = event.item && event.type.startsWith("conversation.") ? objectOf(event.item).id : undefined;
      const previous_item_id = placed.get(id);
      if (event.type === "conversation.item.done") placed.delete(id);
      return previous_item_id ? [{ ...event, previous_item_id }] : undefined;
    },
    changed(change) {
      if (change.type === "input_refused") placed.delete(objectOf(change.event.item).id);
    },
    update() {
      for (const request of requestsIn(state, "waiting")) {
        if (isOperators(request) || !request.params.input) continue;
        const input = objectsOf(request.params.input).map((item) => {
          const entry = item.type === "item_reference" ? history.summarised.get(item.id) : undefined;
          return entry ? copyOf(entry) : item;
        });
        request.params = { ...request.params, input };
      }
    },
  };
}
