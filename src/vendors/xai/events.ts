import { TRANSCRIPTION } from "../../protocol/audio.ts";
import { errorEvent, stamped } from "../../protocol/errors.ts";
import {
  type JsonObject,
  objectOf,
  objectsOf,
  textOf,
  valueAt,
  type WireEvent,
} from "../../protocol/json.ts";
import type { Wire } from "../vendor.ts";
import { fromXaiSession, toXaiSession } from "./session.ts";

/** The parameter of an event that asks for what xAI does not have, if there is one. */
function unsupported({ item, response, session }: WireEvent): string | undefined {
  const { conversation, output_modalities } = objectOf(response ?? session);
  if (objectsOf(objectOf(item).content).some(({ type }) => type === "input_image")) return "item.content";
  if (conversation === "none") return "response.conversation";
  if (String(output_modalities) === "text") return `${response ? "response" : "session"}.output_modalities`;
  return undefined;
}

/** xAI gives a role to calls and outputs too, and has the beta's name for a reply's audio. */
function itemFrom(item: unknown, content?: JsonObject[]): JsonObject {
  const { role, replayed: _, ...rest } = objectOf(item);
  if (rest.type !== "message") return rest;
  const parts = (rest.content ? objectsOf(rest.content) : (content ?? [])).map((part) =>
    part.type === "audio" && role === "assistant" ? { ...part, type: "output_audio" } : part,
  );
  return { ...rest, role, content: parts };
}

/** Gives xAI's events the shapes of OpenAI's, and supplies those that it never sends. */
export class XaiEvents implements Wire {
  readonly #wire: Wire;
  #isConfigured = false;
  #transcription: unknown;
  #lastItemId: unknown = null;
  /** The item that a response is writing, and what it has said. */
  #output = { previous: null as unknown, transcript: "" };
  /** The speech that is being transcribed, and the words that have been passed on. */
  #heard = { itemId: undefined as unknown, text: "" };
  /** xAI reports a connection's running total. */
  #billedSeconds = 0;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  toProvider(event: WireEvent): void {
    const param = unsupported(event);
    if (param) {
      const refused = { message: "", param, value: valueAt(event, param) };
      const error = { type: "invalid_request_error", code: "unsupported_by_provider", ...refused };
      this.#wire.toRelay(errorEvent(error, textOf(event.event_id)));
    } else if (event.type === "conversation.item.truncate")
      this.#wire.toRelay(stamped({ ...event, type: "conversation.item.truncated" }));
    else if (event.type === "session.update") this.#update(event);
    else this.#wire.toProvider(event);
  }

  toRelay(received: WireEvent): void {
    for (const event of this.#translate(received)) this.#wire.toRelay(event);
  }

  #update(event: WireEvent): void {
    // OpenAI detects turns unless it is told not to, and xAI only if it is told to.
    const defaults = this.#isConfigured ? {} : { turn_detection: { type: "server_vad" } };
    const transcription = valueAt(event.session, "audio.input.transcription");
    if (transcription !== undefined) this.#transcription = transcription;
    this.#isConfigured = true;
    this.#wire.toProvider({ ...event, session: { ...defaults, ...toXaiSession(event.session) } });
  }

  #translate({ previous_item_id: previous, ...event }: WireEvent): WireEvent[] {
    switch (event.type) {
      case "ping":
      case "conversation.created":
      case "conversation.item.done":
        return [];
      case "session.created":
      case "session.updated":
        return [{ ...event, session: fromXaiSession(event.session, this.#transcription) }];
      case "input_audio_buffer.committed":
        return [{ ...event, previous_item_id: previous ?? this.#lastItemId }];
      case "conversation.item.added":
        return this.#added(event, previous);
      case `${TRANSCRIPTION}.updated`:
        return this.#wordsOf(event);
      case `${TRANSCRIPTION}.completed`:
        return event.status === "in_progress" ? this.#wordsOf(event) : [event];
      case "response.output_item.added":
        this.#output.transcript = "";
        return [{ ...event, item: itemFrom(event.item) }];
      case "response.output_audio_transcript.delta":
        this.#output.transcript += textOf(event.delta) ?? "";
        return [event];
      case "response.content_part.done":
        return [{ part: { type: "audio", transcript: this.#output.transcript }, ...event }];
      case "response.output_item.done": {
        const { transcript, previous: previous_item_id } = this.#output;
        const item = itemFrom(event.item, [{ type: "audio", transcript }]);
        return [stamped({ type: "conversation.item.done", previous_item_id, item }), { ...event, item }];
      }
      case "response.created":
      case "response.done":
        return [{ type: event.type, event_id: event.event_id, response: this.#responseOf(event) }];
      default:
        return [event];
    }
  }

  /** xAI often names no item before this one, which would mean that it is the first. */
  #added(event: WireEvent, named: unknown): WireEvent[] {
    const item = itemFrom(event.item);
    const added = { ...event, item, previous_item_id: named ?? this.#lastItemId };
    // What a response is writing is the last, even if the item before it has not been confirmed yet.
    if (added.previous_item_id === this.#lastItemId || item.status === "in_progress")
      this.#lastItemId = item.id;
    if (item.status !== "in_progress") return [added, stamped({ ...added, type: "conversation.item.done" })];
    this.#output.previous = added.previous_item_id;
    return [added];
  }

  /** Each update holds all the words so far. One that revises them is left for the final transcript to correct. */
  #wordsOf({ item_id, content_index = 0, transcript }: WireEvent): WireEvent[] {
    const [before, text] = [this.#heard.itemId === item_id ? this.#heard.text : "", textOf(transcript) ?? ""];
    if (text === before || !text.startsWith(before)) return [];
    this.#heard = { itemId: item_id, text };
    const delta = text.slice(before.length);
    return [stamped({ type: `${TRANSCRIPTION}.delta`, item_id, content_index, delta })];
  }

  #responseOf({ response, usage: reported }: WireEvent): JsonObject {
    const { status, status_details: details, output, ...rest } = objectOf(response);
    const { billable_audio_seconds: total, ...usage } = objectOf(reported ?? rest.usage);
    if (typeof total === "number") usage.billable_audio_seconds = Math.max(0, total - this.#billedSeconds);
    this.#billedSeconds += Number(usage.billable_audio_seconds ?? 0);
    // With no cause given, a failure is taken to be one that may pass.
    const error = status === "failed" ? { type: "server_error" } : undefined;
    const isPlain = status === "in_progress" || status === "completed";
    return {
      ...rest,
      status,
      status_details: typeof details === "object" ? details : isPlain ? null : { type: status, error },
      output: objectsOf(output).map((item) => itemFrom(item)),
      usage: Object.keys(usage).length > 0 ? usage : null,
    };
  }
}
