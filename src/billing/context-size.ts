import { base64Bytes } from "../protocol/audio.ts";
import { type JsonObject, objectOf, objectsOf, textOf, type WireEvent } from "../protocol/json.ts";
import { utf8Length } from "../protocol/utf8.ts";
import { type Counts, minus, NOTHING, plus } from "./counts.ts";

/** The provider's figures, for the user's audio and for the model's own. */
export const MS_PER_TOKEN = { input: 100, output: 50 };

/** More than the provider counts for any image, and for the markers around any item. */
const IMAGE_TOKENS = 4096;
const ITEM_TOKENS = 8;

/** More than any realtime model reads at once. */
const MOST_TEXT_TOKENS = 1_000_000;

/** The fields of a session, or of one response, that the model reads. */
const PROMPT_FIELDS = ["instructions", "tools", "prompt"];

/** No token is shorter than a byte. Ordinary text has four bytes to a token, but a hostile client's need not. */
function textTokens(...values: unknown[]): number {
  const texts = values.map((value) => textOf(value) ?? JSON.stringify(value) ?? "");
  return texts.reduce((sum, text) => sum + utf8Length(text), 0);
}

function tokensOf(item: JsonObject, bytesPerMs: number): Counts {
  const parts = objectsOf(item.content);
  const audioMs = parts.reduce((sum, part) => sum + base64Bytes(part.audio) / bytesPerMs, 0);
  const texts = parts.flatMap((part) => [part.text, part.transcript]);
  return {
    ...NOTHING,
    input_text: ITEM_TOKENS + textTokens(item.name, item.arguments, item.output, item.tools, ...texts),
    input_audio: Math.ceil(audioMs / (item.role === "user" ? MS_PER_TOKEN.input : MS_PER_TOKEN.output)),
    input_image: IMAGE_TOKENS * parts.filter(({ image_url }) => image_url).length,
  };
}

function promptOf(settings: JsonObject): Counts {
  return { ...NOTHING, input_text: textTokens(...PROMPT_FIELDS.map((field) => settings[field])) };
}

/** An upper bound on what a response reads: what the provider last reported, and all that was added since. */
export class ContextSize {
  /** All that was ever added. A response remembers this as its mark. */
  added: Counts = NOTHING;
  /** What the last report said, less what had been added by then. */
  #correction: Counts = NOTHING;
  #prompt: Counts = NOTHING;
  /** The items that were sent since the last report. */
  #unreported = new WeakMap<object, Counts>();

  sent(event: WireEvent, bytesPerMs: number): void {
    if (event.item) {
      const item = objectOf(event.item);
      this.#unreported.set(item, this.addItem(item, bytesPerMs));
    } else if (event.type === "session.update") {
      const prompt = promptOf(objectOf(event.session));
      this.#prompt = plus(this.#prompt, prompt);
      this.added = plus(this.added, prompt);
    } else if (event.content) this.addText(ITEM_TOKENS + textTokens(event.content));
  }

  /** Text that is refused as too long is never read. Any other error may be for another event that had the same id. */
  refused({ item }: WireEvent, { code, param }: JsonObject): void {
    const counts = this.#unreported.get(objectOf(item));
    const isTooLong = code === "string_above_max_length" && String(param).startsWith("item.content");
    if (counts && isTooLong) this.#correction = minus(this.#correction, counts);
  }

  addItem(item: JsonObject, bytesPerMs: number): Counts {
    const counts = tokensOf(item, bytesPerMs);
    this.added = plus(this.added, counts);
    return counts;
  }

  addText(tokens: number): void {
    this.added = plus(this.added, { ...NOTHING, input_text: tokens });
  }

  addSpeech(ms: number): void {
    this.added = plus(this.added, { ...NOTHING, input_audio: Math.ceil(ms / MS_PER_TOKEN.input) });
  }

  /** What a response with these parameters reads. */
  readBy(params: JsonObject, bytesPerMs: number): Counts {
    const counts = this.#offeredTo(params, bytesPerMs);
    return { ...counts, input_text: Math.min(counts.input_text, MOST_TEXT_TOKENS) };
  }

  #offeredTo(params: JsonObject, bytesPerMs: number): Counts {
    const conversation = plus(this.added, this.#correction);
    if (!Array.isArray(params.input)) return plus(conversation, promptOf(params));

    let counts = plus(promptOf(params), params.instructions && params.tools ? NOTHING : this.#prompt);
    const references = new Map<unknown, number>();
    for (const item of objectsOf(params.input)) {
      if (item.type === "item_reference") references.set(item.id, (references.get(item.id) ?? 0) + 1);
      else counts = plus(counts, tokensOf(item, bytesPerMs));
    }
    // Which items they name is not known here, so each pass over them may read the whole conversation.
    for (let pass = Math.max(0, ...references.values()); pass > 0; pass--)
      counts = plus(counts, conversation);
    return counts;
  }

  /** A response in the conversation has ended. Only one that read all of it says how large it is. */
  settle(used: Counts, params: JsonObject, mark: Counts | undefined): void {
    const written = { ...NOTHING, input_text: used.output_text, input_audio: used.output_audio };
    const { input_text, input_audio, input_image } = used;
    const isPartial = !mark || [...PROMPT_FIELDS, "input"].some((field) => params[field] !== undefined);
    if (isPartial || input_text + input_audio + input_image === 0) this.added = plus(this.added, written);
    else {
      this.#correction = minus(plus(written, { ...NOTHING, input_text, input_audio, input_image }), mark);
      this.#unreported = new WeakMap();
    }
  }
}
