import { RESERVED_METADATA_KEY, UNWANTED } from "../../protocol/client-events.ts";
import { stamped } from "../../protocol/errors.ts";
import { type JsonObject, objectOf, valueAt, type WireEvent } from "../../protocol/json.ts";
import type { Wire } from "../vendor.ts";

/** The most deletions whose answers are looked out for. */
const MOST_DELETIONS = 32;

/**
 * xAI answers all speech, even with `create_response: false` or with no turn detection. Guardrails and budgets
 * depend on that setting. So the relay is shown such a reply as an unwanted one outside the conversation, which it
 * cancels, charges and waits for, and the reply's items are deleted here.
 */
export class UnaskedReplies {
  readonly #wire: Wire;
  #repliesToSpeech = true;
  /** Speech has been committed, and its reply has not started. */
  #mayReply = false;
  #unasked: { id: unknown; itemIds: unknown[] } | undefined;
  #deletions: WireEvent[] = [];

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  toRelay(event: WireEvent): void {
    const { type } = event;
    const response = objectOf(event.response);
    if (type === "response.created" && this.#mayReply && !response.metadata) {
      this.#mayReply = false;
      this.#unasked = { id: response.id, itemIds: [] };
    }
    if (this.#takes(event, response)) return;
    this.#wire.toRelay(event);
    if (type === "session.updated")
      this.#repliesToSpeech = valueAt(event.session, "audio.input.turn_detection.create_response") === true;
    else if (type === "input_audio_buffer.committed") this.#mayReply = !this.#repliesToSpeech;
  }

  /** Returns whether the event belongs to an unasked reply or its deletion, and has been dealt with. */
  #takes(event: WireEvent, response: JsonObject): boolean {
    const { type, item_id } = event;
    const [unasked, itemId] = [this.#unasked, objectOf(event.item).id];
    if (type === "conversation.item.deleted") return this.#deletions.some((own) => own.item_id === item_id);
    if (type === "error")
      return this.#deletions.some((own) => own.event_id === objectOf(event.error).event_id);
    if (!unasked) return false;
    if (type.startsWith("conversation.item.")) return unasked.itemIds.includes(itemId);
    if ((event.response_id ?? response.id) !== unasked.id) return false;
    if (type === "response.output_item.added") unasked.itemIds.push(itemId);
    if (type === "response.done") this.#ended(unasked.itemIds);
    const aside = { conversation_id: null, metadata: { [RESERVED_METADATA_KEY]: UNWANTED }, output: [] };
    if (event.response) this.#wire.toRelay({ ...event, response: { ...response, ...aside } });
    return true;
  }

  #ended(itemIds: unknown[]): void {
    const deletions = itemIds.map((item_id) => stamped({ type: "conversation.item.delete", item_id }));
    this.#deletions = [...this.#deletions, ...deletions].slice(-MOST_DELETIONS);
    this.#unasked = undefined;
    for (const deletion of deletions) this.#wire.toProvider(deletion);
  }
}
