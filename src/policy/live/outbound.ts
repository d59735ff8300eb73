import type * as Api from "openai/resources/live/live";
import { entryOf, type JsonObject, objectOf, type WireEvent } from "../../protocol/json.ts";
import type { Visibility } from "../visibility.ts";

/**
 * - `pass`: shown as it is.
 * - `appended`: shown to a client that may send that append.
 * - `session`, `delegation`, `backend`: rebuilt from the members that a client may read.
 * - `drop`: never shown. An `error` reaches the client by another way, once it is known whose it is.
 */
type Rule = "pass" | "appended" | "session" | "delegation" | "backend" | "drop";

/** Exhaustive over the SDK's types. An event that is not listed is dropped. */
const RULES = {
  "session.started": "session",
  "session.updated": "session",
  "session.closed": "session",

  "session.output_audio.delta": "pass",
  "session.input_transcript.delta": "pass",
  "session.output_transcript.delta": "pass",
  "session.input_audio.muted": "pass",
  "session.input_audio.unmuted": "pass",
  "session.usage.updated": "pass",
  "session.paused": "pass",
  "session.resumed": "pass",

  "session.instructions.appended": "appended",
  "session.thinking.appended": "appended",
  "session.commentary.appended": "appended",
  "session.delegation.created": "delegation",
  "response.event": "backend",

  error: "drop",
  info: "drop",
  "decision.event": "drop",
  "decision.item.created": "drop",
  "decision.item.deleted": "drop",
  "session.input_audio.append": "drop",
  "session.output_audio.fixture.playing": "drop",
  "session.output_audio.fixture.played": "drop",
  "transport.ringing": "drop",
  "transport.answered": "drop",
  "transport.failed": "drop",
  "transport.dtmf.received": "drop",
  "transport.dtmf.send": "drop",
  "transport.dtmf.sent": "drop",
} satisfies Record<Api.ServerEvent["type"], Rule>;

/** A response that never ends gives up its place. */
const MOST_CALLS = 256;

function pick(object: unknown, ...keys: string[]): JsonObject {
  return Object.fromEntries(keys.map((key) => [key, objectOf(object)[key]]));
}

/** Decides what a Live client sees of the provider's events. */
export class LiveOutboundPolicy {
  readonly #visibility: Visibility;
  readonly #echo: (session: JsonObject) => JsonObject;
  readonly #events: readonly string[];
  /** The client's calls in the responses that are running, by item id, each with its delegation. */
  readonly #calls = new Map<unknown, unknown>();
  /** The provider's own numbers would show how much is hidden. */
  #sequence = 0;

  constructor(
    visibility: Visibility,
    echo: (session: JsonObject) => JsonObject,
    events: readonly string[] = [],
  ) {
    this.#visibility = visibility;
    this.#echo = echo;
    this.#events = events;
  }

  /** Returns the very same object if nothing in it had to change, and `undefined` to hide it. */
  redact(event: WireEvent): WireEvent | undefined {
    const { type } = event;
    const rule = entryOf<Rule>(RULES, type);
    if (rule === "pass") return event;
    const head = { type, ...pick(event, "event_id", "client_event_id") };
    switch (rule) {
      case "appended":
        return this.#events.includes(type.slice(0, -2)) ? event : undefined;
      case "session":
        return { ...head, ...pick(event, "reason", "usage"), session: this.#echo(objectOf(event.session)) };
      case "delegation":
        return {
          ...head,
          offset_ms: event.offset_ms,
          delegation: pick(event.delegation, "id", "type", "target"),
        };
      case "backend": {
        const inner = this.#backend(objectOf(event.event), event.delegation_id);
        const about = { type, ...pick(event, "event_id", "delegation_id") };
        return inner && { ...about, event: { ...inner, sequence_number: this.#sequence++ } };
      }
      default:
        return undefined;
    }
  }

  /** Live's audio names no item, so there is nothing in it to hide. */
  redactAudio(event: WireEvent): WireEvent {
    return event;
  }

  /** Only the client's own calls, and the end of a response that had any. */
  #backend(event: JsonObject, delegationId: unknown): JsonObject | undefined {
    const { type, item_id } = event;
    const item = objectOf(event.item);
    const own = (): unknown[] => [...this.#calls].flatMap(([id, of]) => (of === delegationId ? [id] : []));
    if (type === "response.output_item.added" || type === "response.output_item.done") {
      if (
        item.type !== "function_call" ||
        this.#visibility.hides(item.id) ||
        !this.#visibility.showsCall(item.call_id)
      )
        return undefined;
      if (this.#calls.set(item.id, delegationId).size > MOST_CALLS)
        this.#calls.delete(this.#calls.keys().next().value);
      const shown = pick(item, "id", "type", "status", "call_id", "name", "arguments");
      return { type, output_index: own().indexOf(item.id), item: shown };
    }
    if (
      type === "response.function_call_arguments.delta" ||
      type === "response.function_call_arguments.done"
    ) {
      if (!this.#calls.has(item_id) || this.#visibility.hides(item_id)) return undefined;
      return {
        ...pick(event, "type", "item_id", "delta", "name", "arguments"),
        output_index: own().indexOf(item_id),
      };
    }
    const ended = /^response\.(completed|failed|incomplete)$/.test(String(type)) ? own() : [];
    for (const id of ended) this.#calls.delete(id);
    return ended.length > 0
      ? { type, response: { ...pick(event.response, "id", "object", "status"), output: [] } }
      : undefined;
  }
}
