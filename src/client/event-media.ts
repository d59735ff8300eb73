import { textOf, valueAt, type WireEvent } from "../protocol/json.ts";
import type { AudioGraph } from "./audio-graph.ts";
import { capture } from "./capture.ts";
import { codecFor } from "./codec.ts";
import type { Media } from "./media.ts";
import { Player } from "./player.ts";
import { QuietBlocks } from "./quiet-blocks.ts";
import { type Resample, resampler } from "./resampler.ts";
import { peakOf, SpeechGate } from "./speech-gate.ts";
import { type Store, sessionValue } from "./state.ts";
import { appendType, isRestart, type Send } from "./transport.ts";

/** Live's voice yields as the user speaks. A reply that is further behind than this would talk on over them. */
const STALE_SECONDS = 1;
/** Live hears in real time, so a recording is sent in steps, each a little early. */
const CLIP = { stepMs: 100, earlyMs: 200 };

/** Audio as base64 inside events. The browser holds the reply, so it alone knows how much was heard. */
export class EventMedia implements Media {
  readonly #store: Store;
  readonly #send: Send;
  readonly #workletUrl: string | undefined;
  readonly #player: Player;
  readonly #replyGate = new SpeechGate();
  readonly #offlineGate = new SpeechGate();
  readonly #blocks = new QuietBlocks((samples) => this.#append(samples));
  /** The recording that is being sent on Live, in place of the microphone. */
  #clip: AudioBuffer | undefined;
  #input = codecFor(undefined);
  #output = codecFor(undefined);
  #formats = "";
  #resample: Resample | undefined;
  #sentMs = 0;
  /** The last interruption: the response whose audio is no longer wanted, and the items already cut. */
  #silenced: { responseId?: string; itemIds: Set<string> } = { itemIds: new Set() };

  constructor(graph: AudioGraph, store: Store, send: Send, workletUrl?: string) {
    this.#store = store;
    this.#send = send;
    this.#workletUrl = workletUrl;
    this.#player = new Player(graph, (assistantSpeaking) => store.set({ assistantSpeaking }));
  }

  get #translates(): boolean {
    return sessionValue(this.#store.get(), "type") === "translation";
  }

  get #isLive(): boolean {
    return sessionValue(this.#store.get(), "type") === "live";
  }

  get #hasTurns(): boolean {
    const type = sessionValue(this.#store.get(), "type");
    return type === "realtime" || type === "transcription";
  }

  listen({ input, context }: AudioGraph): Promise<void> {
    const onBlock = (block: Float32Array): void => {
      const { connection, userSpeaking } = this.#store.get();
      const isOpen = input.gain.value > 0;
      if (this.#isLive && !this.#liveHears(block, context.sampleRate)) return;
      // Turn detection needs silence to end a turn, and a translation keeps time by it.
      if (connection.status === "connected" && (isOpen || userSpeaking || this.#translates)) {
        this.#resample ??= resampler(context.sampleRate, this.#input.rate);
        const samples = this.#resample(isOpen ? block : block.fill(0));
        const measure = { ms: (1000 * block.length) / context.sampleRate, peak: peakOf(block) };
        this.#blocks.add(
          samples,
          measure,
          !this.#hasTurns ? "clocked" : userSpeaking ? "hearing" : "waiting",
        );
      } else {
        this.flush();
        this.#resample = undefined;
      }
    };
    return capture(input, onBlock, this.#workletUrl);
  }

  moveTo(graph: AudioGraph): void {
    this.#resample = undefined;
    this.#player.moveTo(graph);
  }

  receive(event: WireEvent): void {
    switch (event.type) {
      case "session.created":
      case "session.started":
      case "session.updated":
        this.#readFormats();
        break;
      case "response.output_audio.delta": {
        const itemId = String(event.item_id);
        const { responseId, itemIds } = this.#silenced;
        if (itemIds.has(itemId)) break;
        if (responseId && event.response_id === responseId) {
          itemIds.add(itemId);
          this.#truncate(itemId, 0);
        } else this.#play(itemId, event);
        break;
      }
      case "session.output_audio.delta":
        this.#play("", event);
        this.#player.finish();
        break;
      case "session.input_transcript.delta":
        if (this.#isLive && this.#player.secondsAhead > STALE_SECONDS) this.#player.stop();
        break;
      case "response.output_audio.done":
        this.#player.finish();
        break;
      case "relay.guardrail.blocked":
        // The item is deleted, so there is nothing to truncate.
        this.#player.drop(this.#isLive && event.stage === "output" ? "" : String(event.item_id));
        break;
      case "relay.session.resumed":
        // The relay has lost a reply that was still arriving, so there is nothing to truncate. A whole one plays on.
        if (isRestart(event) && this.#player.awaitsMore) this.#player.stop();
        break;
      case "response.done":
        if (valueAt(event, "response.conversation_id") !== null) this.#player.finish();
    }
  }

  interrupt(responseId?: string): void {
    const heard = this.#player.stop();
    this.#replyGate.hush();
    if (this.#translates || this.#isLive) return;
    if (responseId && responseId !== this.#silenced.responseId)
      this.#silenced = { responseId, itemIds: new Set() };
    for (const [itemId, ms] of heard) {
      if (responseId) this.#silenced.itemIds.add(itemId);
      this.#truncate(itemId, ms);
    }
  }

  async sendClip(clip: AudioBuffer, silenceMs: number): Promise<void> {
    const { rate } = this.#input;
    const mixer = new OfflineAudioContext(
      1,
      Math.ceil((clip.duration + silenceMs / 1000) * clip.sampleRate),
      clip.sampleRate,
    );
    const source = new AudioBufferSourceNode(mixer, { buffer: clip });
    source.connect(mixer.destination);
    source.start();
    const mono = (await mixer.startRendering()).getChannelData(0);
    const resample = resampler(clip.sampleRate, rate);
    const step = Math.round(clip.sampleRate * (this.#isLive ? CLIP.stepMs / 1000 : 1));
    const began = performance.now();
    this.#clip = clip;
    for (let at = 0; at < mono.length && this.#clip === clip; at += step) {
      this.#append(resample(mono.subarray(at, at + step)));
      const dueIn = began + (1000 * (at + step)) / clip.sampleRate - CLIP.earlyMs - performance.now();
      if (this.#isLive) await new Promise((resolve) => setTimeout(resolve, dueIn));
    }
    if (this.#clip === clip) this.#clip = undefined;
  }

  flush(): void {
    this.#blocks.flush();
  }

  takeSentMs(): number {
    this.flush();
    const sent = this.#sentMs;
    this.#sentMs = 0;
    return sent;
  }

  close(): void {
    this.#clip = undefined;
    this.#player.stop();
  }

  /** What is kept during a drop is heard late, and so is all that follows it. So its silence is left out. */
  #liveHears(block: Float32Array, rate: number): boolean {
    const { reconnecting } = this.#store.get();
    if (this.#clip) return false;
    return !reconnecting || this.#offlineGate.passes(peakOf(block), (1000 * block.length) / rate);
  }

  #readFormats(): void {
    const read = (path: string): unknown => sessionValue(this.#store.get(), `audio.${path}`);
    // Live has one format for both directions.
    const [input, output] = ["input", "output"].map(
      (side) => read("format.type") ?? read(`${side}.format.type`),
    );
    const rate = read("format.rate");
    const formats = `${input} ${output} ${rate}`;
    if (formats === this.#formats) return;
    this.flush();
    this.#formats = formats;
    this.#input = codecFor(input, rate);
    this.#output = codecFor(output, rate);
    this.#resample = undefined;
  }

  #append(samples: Float32Array): void {
    if (samples.length === 0) return;
    this.#sentMs += (samples.length * 1000) / this.#input.rate;
    const type = appendType(sessionValue(this.#store.get(), "type"));
    this.#send({ type, audio: this.#input.encode(samples) });
  }

  #play(itemId: string, { delta }: WireEvent): void {
    const { rate, decode } = this.#output;
    const samples = decode(textOf(delta) ?? "");
    if (!this.#isLive || this.#replyGate.passes(peakOf(samples), (1000 * samples.length) / rate))
      this.#player.push(itemId, samples, rate);
  }

  #truncate(itemId: string, ms: number): void {
    this.#send({ type: "conversation.item.truncate", item_id: itemId, content_index: 0, audio_end_ms: ms });
  }
}
