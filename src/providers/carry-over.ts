import type { Call } from "../call/call.ts";
import { itemOf } from "../call/state/entry.ts";
import { REPLY_AUDIO } from "../protocol/audio.ts";
import { stamped } from "../protocol/errors.ts";
import { type JsonObject, objectOf, type WireEvent } from "../protocol/json.ts";
import { Aliases } from "./aliases.ts";
import { replay, replayOf } from "./replay.ts";

/** Fields that count the audio since the connection opened. */
const AUDIO_CLOCK = ["audio_start_ms", "audio_end_ms", "elapsed_ms"];

/** Gives a new connection the conversation so far, and hides from the call that it is a new one. */
export class CarryOver {
  readonly #call: Call;
  readonly #send: (event: WireEvent) => void;
  readonly #aliases = new Aliases();
  readonly #offsetMs: number;
  /** The items from before the change, each with whether the new connection has it. */
  readonly #carried = new Map<unknown, boolean>();
  /** The items that it has created, and by `event_id` those that it has deleted, until they are confirmed. */
  readonly #echoes: unknown[] = [];
  readonly #deletions = new Map<unknown, unknown>();
  /** The first new item follows the last that was replayed, which need not be the last that the call knows. */
  #seam: { replayed: unknown; known: unknown; itemId?: unknown };

  constructor(call: Call, send: (event: WireEvent) => void) {
    const { history, plan, audio } = call.state;
    const { entries } = history;
    const items = plan.kind.clientEvents.includes("conversation.item.create") ? replay(entries) : [];
    this.#call = call;
    this.#send = send;
    this.#offsetMs = Math.round(audio.sentMs);
    this.#seam = { replayed: items.at(-1)?.id ?? null, known: entries.at(-1)?.id ?? null };
    for (const { id } of entries) this.#carried.set(id, false);
    for (const item of items) this.#create(item);
  }

  /** Returns what should be sent in place of the call's event, or nothing if it has been answered here. */
  outbound(event: WireEvent): WireEvent | undefined {
    const { history } = this.#call.state;
    const answer = (reply: WireEvent): void => this.#call.fromProvider(stamped(reply));
    const { type, item_id, content_index, audio_end_ms, previous_item_id: previous } = event;
    const entry = this.#carried.has(item_id) ? history.get(item_id) : undefined;

    if (type === "conversation.item.retrieve" && entry)
      answer({ type: "conversation.item.retrieved", item: itemOf(entry) });
    else if (type === "conversation.item.delete" && !this.#isNew(item_id)) {
      if (this.#carried.get(item_id) !== false) this.#delete(item_id);
      this.#carried.delete(item_id);
      answer({ type: "conversation.item.deleted", item_id });
    } else if (type === "conversation.item.truncate" && entry?.role === "assistant") {
      // The new connection has the item as text, which cannot be truncated. It is replaced.
      const position = { previous_item_id: this.#anchor(item_id, false) };
      history.interrupt(item_id, Math.min(Number(audio_end_ms), entry.audioMs ?? 0));
      if (this.#carried.get(item_id)) this.#delete(item_id);
      this.#carried.set(item_id, false);
      const heard = replayOf(entry);
      if (heard) this.#create(heard, position);
      else if (this.#seam.replayed === item_id)
        this.#seam.replayed = position.previous_item_id === "root" ? null : position.previous_item_id;
      answer({ type: "conversation.item.truncated", item_id, content_index, audio_end_ms });
    } else if (type === "conversation.item.create" && previous && !this.#isNew(previous))
      return this.#aliases.outbound({ ...event, previous_item_id: this.#anchor(previous, true) });
    else return this.#aliases.outbound(event);
    return undefined;
  }

  /** Returns the event as the call should see it, or nothing for an echo of the replay. */
  inbound(received: WireEvent): WireEvent | undefined {
    if (received.type === REPLY_AUDIO) return received;
    const event = this.#aliases.inbound(received);
    const id = event.item_id ?? objectOf(event.item).id;
    if (this.#echoes.includes(id) && /^conversation\.item\.(added|created|done)$/.test(event.type)) {
      if (event.type === "conversation.item.done") this.#echoes.splice(this.#echoes.indexOf(id), 1);
      return undefined;
    }
    for (const [eventId, itemId] of this.#deletions) {
      const isConfirmed = event.type === "conversation.item.deleted" && id === itemId;
      if ((isConfirmed || objectOf(event.error).event_id === eventId) && this.#deletions.delete(eventId))
        return undefined;
    }
    const seam = this.#seam;
    if (event.previous_item_id === seam.replayed) {
      seam.itemId ??= id;
      const isKnown = this.#call.state.history.get(seam.known) !== undefined;
      if (seam.itemId === id && isKnown) return { ...event, previous_item_id: seam.known };
    }
    if (!/^(input_audio_buffer|session)\./.test(event.type)) return event;
    const shifted = AUDIO_CLOCK.flatMap((key) => {
      const ms = event[key];
      return typeof ms === "number" ? [[key, ms + this.#offsetMs]] : [];
    });
    return shifted.length > 0 ? { ...event, ...Object.fromEntries(shifted) } : event;
  }

  #create(item: JsonObject, position?: JsonObject): void {
    this.#carried.set(item.id, true);
    this.#echoes.push(item.id);
    this.#aliases.add(item.id, "item");
    this.#aliases.add(item.call_id, "call");
    this.#write({ type: "conversation.item.create", ...position, item });
  }

  #delete(itemId: unknown): void {
    this.#deletions.set(this.#write({ type: "conversation.item.delete", item_id: itemId }), itemId);
  }

  /** The `event_id` marks the event as the relay's own, so that no refusal of it is shown. */
  #write(event: WireEvent): string {
    const event_id = this.#call.state.newEventId();
    this.#send(this.#aliases.outbound({ ...event, event_id }));
    return event_id;
  }

  #isNew(id: unknown): boolean {
    const { history, visibility, outbox } = this.#call.state;
    const isOnItsWay = outbox.unconfirmed.some(({ event }) => objectOf(event.item).id === id);
    return !this.#carried.has(id) && (history.get(id) !== undefined || visibility.has(id) || isOnItsWay);
  }

  /** The nearest item before `id` that the new connection has. */
  #anchor(id: unknown, orItself: boolean): string {
    const { entries } = this.#call.state.history;
    const end = entries.findIndex((entry) => entry.id === id) + (orItself ? 1 : 0);
    return entries.findLast((entry, at) => at < end && this.#carried.get(entry.id) !== false)?.id ?? "root";
  }
}
