import { chimes } from "./audio.ts";
import type { Entry } from "./items.ts";
import { argumentsOf, type ScriptedCall } from "./script.ts";
import type { Format } from "./settings.ts";
import { type Emit, newId } from "./wire.ts";

const CHUNK_MS = 100;
export const MS_PER_CHARACTER = 30;

/** One item of a response, as it streams. */
export interface Output {
  entry: Entry;
  /** Emits the deltas, and yields after each the milliseconds that it stands for. */
  stream(emit: Emit): Generator<number>;
  /** Emits what closes the item, whether or not it was streamed to the end. */
  close(emit: Emit): void;
  /** Set for an item that is finished only after its response is. */
  afterResponse?(emit: Emit): void;
}

export function wordsOf(text: string): string[] {
  return text.match(/\s*\S+|\s+$/g) ?? [];
}

function blank(item: Entry["item"]): Entry {
  return { item: { ...item, status: "in_progress" }, text: "", audioMs: 0, images: 0 };
}

function assistantMessage(): Entry {
  return blank({ id: newId("item"), type: "message", role: "assistant", content: [] });
}

export function writtenOutput(text: string): Output {
  const entry = assistantMessage();
  const content_index = 0;
  return {
    entry,
    *stream(emit) {
      emit({ type: "response.content_part.added", content_index, part: { type: "text", text: "" } });
      for (const delta of wordsOf(text)) {
        entry.text += delta;
        emit({ type: "response.output_text.delta", content_index, delta });
        yield CHUNK_MS;
      }
    },
    close(emit) {
      emit({ type: "response.output_text.done", content_index, text: entry.text });
      emit({ type: "response.content_part.done", content_index, part: { type: "text", text: entry.text } });
      entry.item.content = [{ type: "output_text", text: entry.text }];
    },
  };
}

export function spokenOutput(text: string, format: Format, audioMs = text.length * MS_PER_CHARACTER): Output {
  const entry = assistantMessage();
  const content_index = 0;
  const words = wordsOf(text);
  const chunks = Math.max(1, Math.ceil(audioMs / CHUNK_MS));
  return {
    entry,
    *stream(emit) {
      emit({ type: "response.content_part.added", content_index, part: { type: "audio", transcript: "" } });
      const wordsBefore = (chunk: number): number => Math.ceil((chunk * words.length) / chunks);
      for (let chunk = 0; chunk < chunks; chunk++) {
        for (const delta of words.slice(wordsBefore(chunk), wordsBefore(chunk + 1))) {
          entry.text += delta;
          emit({ type: "response.output_audio_transcript.delta", content_index, delta });
        }
        const ms = Math.min(CHUNK_MS, Math.floor(audioMs) - chunk * CHUNK_MS);
        const delta = chimes(format, chunk * CHUNK_MS, ms).toString("base64");
        entry.audioMs += ms;
        if (ms > 0) emit({ type: "response.output_audio.delta", content_index, delta });
        yield ms;
      }
    },
    close(emit) {
      const transcript = entry.text;
      emit({ type: "response.output_audio.done", content_index });
      emit({ type: "response.output_audio_transcript.done", content_index, transcript });
      emit({ type: "response.content_part.done", content_index, part: { type: "audio", transcript } });
      entry.item.content = [{ type: "output_audio", transcript }];
    },
  };
}

export function callOutput(call: ScriptedCall): Output {
  const { name } = call;
  const call_id = newId("call");
  const entry = blank({ id: newId("item"), type: "function_call", name, call_id, arguments: "" });
  const text = argumentsOf(call);
  return {
    entry,
    *stream(emit) {
      for (const delta of text.match(/.{1,16}/gsu) ?? []) {
        entry.text += delta;
        emit({ type: "response.function_call_arguments.delta", call_id, delta });
        yield 20;
      }
    },
    close(emit) {
      emit({ type: "response.function_call_arguments.done", call_id, name, arguments: entry.text });
      entry.item.arguments = entry.text;
    },
  };
}
