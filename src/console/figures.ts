import { objectOf, objectsOf, valueAt, type WireEvent } from "../protocol/json.ts";
import { countOf } from "./numbers.ts";

const MOST_NOTES = 1000;

/** A call's timings and token counts, in all and for each reply. */
export class Figures {
  firstAudioMs: number | undefined;
  inputTokens = 0;
  outputTokens = 0;
  /** When the user's turn ended, until the first sound of the answer. Tool rounds in between count as waiting. */
  #askedAt: number | undefined;
  #replyId: unknown;
  readonly #notes = new Map<unknown, string[]>();

  notesFor(itemId: string): string[] {
    return this.#notes.get(itemId) ?? [];
  }

  /** Returns whether a figure changed. */
  record(event: WireEvent, now: number): boolean {
    switch (event.type) {
      case "input_audio_buffer.speech_stopped":
      case "input_audio_buffer.commit":
        this.#askedAt = now;
        return false;
      case "conversation.item.create":
        if (valueAt(event, "item.role") === "user") this.#askedAt = now;
        return false;
      case "response.output_item.added":
        if (valueAt(event, "item.type") === "message") this.#replyId = valueAt(event, "item.id");
        return false;
      case "response.output_audio.delta":
      case "output_audio_buffer.started":
        if (this.#askedAt === undefined) return false;
        this.firstAudioMs = Math.round(now - this.#askedAt);
        this.#askedAt = undefined;
        this.#note(event.item_id ?? this.#replyId, `first audio ${this.firstAudioMs} ms`);
        return true;
      case "response.done": {
        const { usage, output } = objectOf(event.response);
        const reply = objectsOf(output).findLast((item) => item.type === "message");
        const [input, produced] = this.#add(usage);
        if (reply && usage) this.#note(reply.id, `${input} tokens in, ${produced} out`);
        return true;
      }
      case "conversation.item.input_audio_transcription.completed":
        this.#add(event.usage);
        return true;
      default:
        return false;
    }
  }

  #add(usage: unknown): [number, number] {
    const input = countOf(objectOf(usage).input_tokens);
    const output = countOf(objectOf(usage).output_tokens);
    this.inputTokens += input;
    this.outputTokens += output;
    return [input, output];
  }

  #note(itemId: unknown, note: string): void {
    this.#notes.set(itemId, [...(this.#notes.get(itemId) ?? []), note]);
    if (this.#notes.size > MOST_NOTES) this.#notes.delete(this.#notes.keys().next().value);
  }
}
