import { type Price, type Prices, priceOf } from "../config/prices.ts";
import { base64Bytes, bytesPerMs, TRANSCRIPTION } from "../protocol/audio.ts";
import { objectOf, objectsOf, valueAt, type WireEvent } from "../protocol/json.ts";
import { type AudioMeter, type DetectedSpeech, transcriberOf } from "./audio-meter.ts";
import { Charged } from "./charged.ts";
import { costOfLength, costOfTokens } from "./cost.ts";
import { type Charge, countTokens, NOTHING, whole } from "./counts.ts";

const SHORTEST_COMMIT_MS = 100;

/** These hear only what is committed. Any other model is taken to transcribe, and bill, audio as it arrives. */
const WAITS_FOR_COMMIT = /^(whisper-1|gpt-transcribe|gpt-4o-.*transcribe)/;

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** The provider bills each item in whole seconds. */
const billedMs = (ms: number): number => Math.ceil(ms / 1000) * 1000;

/** A message's echo has no audio, so one that was sent with only a transcript looks the same as any other. */
const isSpoken = ({ item }: WireEvent): boolean =>
  objectsOf(objectOf(item).content).some(({ type }) => type === "input_audio");

/** Charges each item's transcription once, as reported. Its length is the reserve, and the fallback. */
export class TranscriptionMeter implements AudioMeter {
  transcriber: string | undefined;
  readonly #prices: Prices;
  /** The transcriber's, which every frame needs. Until the provider has taken a change, the dearer of the two. */
  #price: Price | undefined;
  /** Each item whose transcription is awaited, with the length of each of its parts. */
  readonly #items = new Map<unknown, { model: string; parts: number[] }>();
  readonly #charged = new Charged();
  /** What the provider has yet to confirm: the lengths of commits, of cleared buffers, and of messages' audio. */
  #commits: number[] = [];
  #clears: number[] = [];
  #messages: number[][] = [];
  /** Everything above that will be billed, which every frame needs too. */
  #awaitedMs = 0;
  #bytesPerMs = bytesPerMs(undefined);
  /** Both are on the audio's own clock: all that was sent, and how much of it has left the buffer. */
  #sentMs = 0;
  #takenMs = 0;
  #hasStreamed = false;
  /** Audio that was transcribed and never committed, so that no event reports it. */
  #lostMs = 0;

  constructor(prices: Prices) {
    this.#prices = prices;
  }

  get waiting(): boolean {
    return this.#items.size > 0 || this.#commits.length > 0;
  }

  get uncommittedMs(): number {
    return this.#sentMs - this.#takenMs + sum(this.#commits) + sum(this.#clears);
  }

  /** Turn detection may commit some of a buffer before the provider clears it. */
  get reservedForNow(): number {
    return this.#clears.length === 0 || this.#streams
      ? 0
      : (costOfLength(this.#price, sum(this.#clears)) ?? 0);
  }

  isBilled(event: WireEvent): boolean {
    const isBuffer = event.type === "input_audio_buffer.append" || event.type === "input_audio_buffer.commit";
    return this.#price !== undefined && (isBuffer || this.#partsOf(event).length > 0);
  }

  reserved(event?: WireEvent): number {
    if (!this.#price) return 0;
    let ms = this.#sentMs - this.#takenMs + base64Bytes(event?.audio) / this.#bytesPerMs;
    if (event?.type === "input_audio_buffer.commit") ms = billedMs(ms);
    else if (event?.item) ms += sum(this.#partsOf(event).map(billedMs));
    return costOfLength(this.#price, ms + this.#awaitedMs) ?? 0;
  }

  sent(event: WireEvent): void {
    if (event.type === "input_audio_buffer.append") {
      this.#sentMs += base64Bytes(event.audio) / this.#bytesPerMs;
      return;
    }
    const [ms, parts] = [this.#sentMs - this.#takenMs, this.#partsOf(event)];
    const isCommit = event.type === "input_audio_buffer.commit" && ms >= SHORTEST_COMMIT_MS;
    if (isCommit || event.type === "input_audio_buffer.clear") {
      (isCommit ? this.#commits : this.#clears).push(ms);
      this.#takenMs = this.#sentMs;
    } else if (event.type === "input_audio_buffer.commit") {
      // It keeps its place in the queue, so that its refusal is not taken for that of the next.
      this.#commits.push(0);
    } else if (isSpoken(event) && this.#price) this.#messages.push(parts);
    else if (event.type === "session.update") {
      // Until the provider has answered, the format and the model that make the audio dearer are assumed.
      this.#bytesPerMs = Math.min(this.#bytesPerMs, bytesPerMs(valueAt(event.session, "audio.input.format")));
      const price = priceOf(this.#prices, transcriberOf(event) ?? "");
      if ((price?.perMinute ?? 0) > (this.#price?.perMinute ?? 0)) this.#price = price;
    }
    this.#recount();
  }

  committed(itemId: unknown, detected: DetectedSpeech | undefined): number {
    const ms = Math.max(0, detected?.ms ?? this.#commits.shift() ?? 0);
    if (detected) {
      const takenMs = Math.min(this.#sentMs, Math.max(this.#takenMs, this.#sentMs - detected.afterMs));
      if (this.#streams && this.transcriber) this.#lostMs += Math.max(0, takenMs - this.#takenMs - ms);
      this.#takenMs = takenMs;
    }
    if (detected && this.#clears[0]) this.#clears[0] = Math.max(0, this.#clears[0] - ms);
    if (this.transcriber) this.#items.set(itemId, { model: this.transcriber, parts: [ms] });
    this.#recount();
    return ms;
  }

  observe(event: WireEvent): Charge | undefined {
    const charge = this.#fold(event);
    this.#recount();
    return charge;
  }

  cut(): Charge | undefined {
    const ms = this.#lostMs;
    this.#lostMs = 0;
    this.#recount();
    return ms > 0 && this.transcriber ? this.#charge(this.transcriber, ms) : undefined;
  }

  estimates(): Charge[] {
    const model = this.transcriber;
    const streamedMs = this.#lostMs + (this.#streams ? this.#sentMs - this.#takenMs + sum(this.#clears) : 0);
    const unnamed = [...this.#commits, ...this.#messages.flat(), streamedMs].filter((ms) => ms > 0);
    const items = [...this.#items.values(), ...(model ? [{ model, parts: unnamed }] : [])];
    return items.flatMap(({ model, parts }) => parts.map((ms) => this.#charge(model, billedMs(ms))));
  }

  abandon(): Charge[] {
    const charges = this.estimates();
    for (const itemId of this.#items.keys()) this.#charged.add(itemId);
    this.#items.clear();
    [this.#commits, this.#clears, this.#messages] = [[], [], []];
    this.#sentMs = this.#takenMs = this.#lostMs = this.#awaitedMs = 0;
    return charges;
  }

  get #streams(): boolean {
    return this.#hasStreamed || !WAITS_FOR_COMMIT.test(this.transcriber ?? "");
  }

  #fold(event: WireEvent): Charge | undefined {
    const { type, item_id: itemId } = event;
    if (type === "session.updated") {
      if (this.transcriber !== transcriberOf(event)) this.#hasStreamed = false;
      this.transcriber = transcriberOf(event);
      this.#price = priceOf(this.#prices, this.transcriber ?? "");
      this.#bytesPerMs = bytesPerMs(valueAt(event.session, "audio.input.format"));
    } else if (type === "error" && objectOf(event.error).code === "input_audio_buffer_commit_empty")
      this.#commits.shift();
    else if (type === "input_audio_buffer.cleared") {
      const ms = this.#clears.shift() ?? 0;
      if (this.#streams && this.transcriber) this.#lostMs += ms;
    } else if (type === "conversation.item.added") this.#nameMessage(event);
    else if (type === `${TRANSCRIPTION}.delta`)
      this.#hasStreamed ||= !this.#items.has(itemId) && this.#sentMs > 0;
    else if (type === `${TRANSCRIPTION}.failed`) this.#takePart(itemId);
    else if (type === `${TRANSCRIPTION}.completed`) {
      // No commit is seen while a sideband is away. An id may have many reports: one for each part, and for each use.
      const isNew = this.#charged.add(`${itemId} ${event.event_id}`) && !this.#charged.delete(itemId);
      const part = this.#takePart(itemId);
      const { model = this.transcriber, ms = 0 } = part ?? {};
      if (!(isNew || part) || !model) return undefined;
      const charge = this.#charge(model, ms, event.usage);
      // What the provider reports may include the silence before the speech.
      this.#lostMs -= Math.min(this.#lostMs, Math.max(0, charge.counts.audio_ms - ms));
      return charge;
    }
    return undefined;
  }

  /** The lengths of the audio inside a message. */
  #partsOf({ item }: WireEvent): number[] {
    const parts = objectsOf(objectOf(item).content).filter(
      ({ type, audio }) => type === "input_audio" && audio,
    );
    return parts.map(({ audio }) => base64Bytes(audio) / this.#bytesPerMs);
  }

  #nameMessage(event: WireEvent): void {
    const { id } = objectOf(event.item);
    const parts = isSpoken(event) && !this.#items.has(id) ? this.#messages.shift() : undefined;
    if (parts?.length && this.transcriber) this.#items.set(id, { model: this.transcriber, parts });
  }

  #takePart(itemId: unknown): { model: string; ms: number | undefined } | undefined {
    const item = this.#items.get(itemId);
    if (item?.parts.length === 1) this.#items.delete(itemId);
    return item && { model: item.model, ms: item.parts.shift() };
  }

  #recount(): void {
    const named = [...this.#items.values()].flatMap(({ parts }) => parts);
    const clearedMs = this.#lostMs + (this.#streams ? sum(this.#clears) : 0);
    this.#awaitedMs = clearedMs + sum([...named, ...this.#commits, ...this.#messages.flat()].map(billedMs));
  }

  #charge(model: string, measuredMs: number, reported?: unknown): Charge {
    const price = priceOf(this.#prices, model);
    const usage = objectOf(reported);
    const inTokens = typeof usage.input_tokens === "number";
    const inSeconds = typeof usage.seconds === "number";
    const audio_ms = whole(
      inSeconds ? Number(usage.seconds) * 1000 : inTokens ? measuredMs : billedMs(measuredMs),
    );
    const counts = { ...(inTokens ? countTokens(usage, "text") : NOTHING), requests: 1, audio_ms };
    const cost = (inTokens ? costOfTokens(price, counts) : null) ?? costOfLength(price, audio_ms);
    return { kind: "audio", model, counts, cost, estimated: !inTokens && !inSeconds };
  }
}
