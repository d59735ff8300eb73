import type * as Api from "openai/resources/realtime/realtime";
import { RESERVED_METADATA_KEY } from "../protocol/client-events.ts";
import {
  entryOf,
  isObject,
  type JsonObject,
  objectOf,
  objectsOf,
  type WireEvent,
  withoutNulls,
} from "../protocol/json.ts";
import { redactError } from "./upstream-errors.ts";
import type { Visibility } from "./visibility.ts";

/**
 * - `pass`: shown, unless it is about a hidden item.
 * - `item`: carries an item, and is shown if the item is.
 * - `arguments`: shown if the call is the client's.
 * - `response`, `session`, `failure`: shown once rewritten.
 * - `drop`: never shown. An `error` reaches the client by another way, once it is known whose it is.
 */
type Rule = "pass" | "item" | "arguments" | "response" | "session" | "failure" | "drop";

/** Exhaustive over the SDK's types. An event that is not listed is dropped. */
const RULES = {
  "session.created": "session",
  "session.updated": "session",
  "conversation.created": "pass",

  "session.closed": "pass",
  "session.input_transcript.delta": "pass",
  "session.output_transcript.delta": "pass",
  "session.output_audio.delta": "pass",

  "conversation.item.added": "item",
  "conversation.item.created": "item",
  "conversation.item.done": "item",
  "conversation.item.retrieved": "item",
  "conversation.item.truncated": "pass",
  "conversation.item.deleted": "pass",
  "conversation.item.input_audio_transcription.delta": "pass",
  "conversation.item.input_audio_transcription.segment": "pass",
  "conversation.item.input_audio_transcription.completed": "pass",
  "conversation.item.input_audio_transcription.failed": "failure",

  "input_audio_buffer.committed": "pass",
  "input_audio_buffer.cleared": "pass",
  "input_audio_buffer.speech_started": "pass",
  "input_audio_buffer.speech_stopped": "pass",
  "input_audio_buffer.timeout_triggered": "pass",
  "input_audio_buffer.dtmf_event_received": "pass",
  "output_audio_buffer.started": "pass",
  "output_audio_buffer.stopped": "pass",
  "output_audio_buffer.cleared": "pass",

  "response.created": "response",
  "response.done": "response",
  "response.output_item.added": "item",
  "response.output_item.done": "item",
  "response.content_part.added": "pass",
  "response.content_part.done": "pass",
  "response.output_text.delta": "pass",
  "response.output_text.done": "pass",
  "response.output_audio.delta": "pass",
  "response.output_audio.done": "pass",
  "response.output_audio_transcript.delta": "pass",
  "response.output_audio_transcript.done": "pass",
  "response.function_call_arguments.delta": "arguments",
  "response.function_call_arguments.done": "arguments",

  error: "drop",
  "rate_limits.updated": "drop",
  "mcp_list_tools.in_progress": "drop",
  "mcp_list_tools.completed": "drop",
  "mcp_list_tools.failed": "drop",
  "response.mcp_call_arguments.delta": "drop",
  "response.mcp_call_arguments.done": "drop",
  "response.mcp_call.in_progress": "drop",
  "response.mcp_call.completed": "drop",
  "response.mcp_call.failed": "drop",
} satisfies Record<(Api.RealtimeServerEvent | Api.RealtimeTranslationServerEvent)["type"], Rule>;

/** For a response that the relay has ended itself. Some clients read these counts without a check. */
const NO_USAGE = {
  total_tokens: 0,
  input_tokens: 0,
  output_tokens: 0,
  input_token_details: { text_tokens: 0, audio_tokens: 0, cached_tokens: 0 },
  output_token_details: { text_tokens: 0, audio_tokens: 0 },
};

/** Decides what the client sees of the provider's events. */
export class OutboundPolicy {
  readonly #visibility: Visibility;
  readonly #echo: (session: JsonObject) => JsonObject;
  /** For each running response, the positions in its output that hold hidden items. */
  readonly #gaps = new Map<unknown, Set<number>>();

  constructor(visibility: Visibility, echo: (session: JsonObject) => JsonObject) {
    this.#visibility = visibility;
    this.#echo = echo;
  }

  /** Returns the very same object if nothing in it had to change, and `undefined` to hide it. */
  redact(event: WireEvent): WireEvent | undefined {
    switch (entryOf<Rule>(RULES, event.type)) {
      case "pass":
        return this.#pass(event);
      case "item":
        return this.#item(event);
      case "arguments":
        return this.#visibility.showsCall(event.call_id) ? this.#closeGaps(event) : undefined;
      case "response":
        if (event.type === "response.done") this.#gaps.delete(objectOf(event.response).id);
        return { ...event, response: this.#response(objectOf(event.response)) };
      case "session":
        return { type: event.type, event_id: event.event_id, session: this.#echo(objectOf(event.session)) };
      case "failure":
        return { ...event, error: withoutNulls({ ...redactError(event.error) }) };
      default:
        return undefined;
    }
  }

  /** The same for a frame of audio, which needs no rule looked up. */
  redactAudio(event: WireEvent): WireEvent | undefined {
    return this.#pass(event);
  }

  #pass(event: WireEvent): WireEvent | undefined {
    return this.#visibility.hides(event.item_id) ? undefined : this.#closeGaps(event);
  }

  #item(event: WireEvent): WireEvent | undefined {
    if (this.#visibility.shows(objectOf(event.item))) return this.#closeGaps(event);
    if (typeof event.output_index === "number") {
      this.#gaps.set(
        event.response_id,
        (this.#gaps.get(event.response_id) ?? new Set()).add(event.output_index),
      );
    }
    return undefined;
  }

  /** Makes `previous_item_id` and `output_index` read as if the hidden items had never been there. */
  #closeGaps(event: WireEvent): WireEvent {
    const { previous_item_id: previous, output_index: index } = event;
    if (typeof previous === "string" && this.#visibility.hides(previous)) {
      return { ...event, previous_item_id: this.#visibility.visibleBefore(previous) };
    }
    const gaps = this.#gaps.get(event.response_id);
    if (!gaps || typeof index !== "number") return event;
    const before = [...gaps].filter((gap) => gap < index).length;
    return before === 0 ? event : { ...event, output_index: index - before };
  }

  #response(input: JsonObject): JsonObject {
    // OpenAI leaves these three out of a response. A compatible provider might not.
    const { instructions: _instructions, tools: _tools, prompt: _prompt, ...response } = input;
    if (response.output)
      response.output = objectsOf(response.output).filter((item) => this.#visibility.shows(item));
    if (isObject(response.metadata)) {
      const { [RESERVED_METADATA_KEY]: _tag, ...metadata } = response.metadata;
      response.metadata = Object.keys(metadata).length > 0 ? metadata : null;
    }
    if (response.status !== "in_progress") response.usage ??= NO_USAGE;
    const details = objectOf(response.status_details);
    if (details.error) response.status_details = { ...details, error: redactError(details.error) };
    return response;
  }
}
