import { setTimeout as sleep } from "node:timers/promises";
import type { Call } from "./call.ts";
import { newId, spokenReply } from "./script.ts";
import { speechFrames } from "./speech.ts";

/** A frame that has not come back this long after the last was sent is lost. */
const LOST_AFTER_MS = 10_000;

/** How much audio goes in, and how much comes back for it. */
export interface Sizes {
  inMs: number;
  outMs: number;
}

export const USUAL: Sizes = { inMs: 20, outMs: 100 };

export interface Run {
  /** Of each round trip, in milliseconds. */
  latencies: number[];
  lost: number;
  /** How far the load fell behind its own schedule. */
  lateMs: number;
}

function loop(frames: Buffer[], from: number): () => Buffer {
  let index = from;
  return () => frames[index++ % frames.length] ?? Buffer.alloc(0);
}

/** Calls in the middle of a reply, in which the provider answers every append with one delta. */
export class Load {
  readonly #sizes: Sizes;
  readonly #reply = spokenReply();
  readonly #text: [appends: Buffer[], deltas: Buffer[]];
  readonly #raw: [appends: Buffer[], deltas: Buffer[]];
  readonly #speakers: (() => void)[] = [];
  #latencies: number[] = [];

  constructor(sizes: Sizes, isLive = false) {
    const spell = (event: object, field: string) => (audio: Buffer) =>
      Buffer.from(JSON.stringify({ ...event, [field]: audio.toString("base64") }));
    const delta = { type: "response.output_audio.delta", event_id: newId("event"), ...this.#reply.place };
    this.#sizes = sizes;
    this.#raw = [speechFrames(sizes.inMs), speechFrames(sizes.outMs)];
    this.#text = [
      this.#raw[0].map(
        spell({ type: isLive ? "session.input_audio.append" : "input_audio_buffer.append" }, "audio"),
      ),
      this.#raw[1].map(spell(isLive ? { type: "session.output_audio.delta" } : delta, "delta")),
    ];
  }

  get calls(): number {
    return this.#speakers.length;
  }

  async add(calls: Call[]): Promise<void> {
    for (const { client, provider, route } of calls) {
      const [from, binary] = [7 * this.calls, route.binary === true];
      const append = loop((binary ? this.#raw : this.#text)[0], from);
      const [rawDelta, delta] = [loop(this.#raw[1], from), loop(this.#text[1], from)];
      const sentAt: number[] = [];
      provider.onAudio = (binary) => provider.socket.send(binary ? rawDelta() : delta(), { binary });
      client.onAudio = () => this.#latencies.push(performance.now() - (sentAt.shift() ?? Number.NaN));
      this.#speakers.push(() => {
        sentAt.push(performance.now());
        client.socket.send(append(), { binary });
      });
      // Live's audio flows whether or not the voice is speaking.
      if (route.isLive) continue;
      provider.send(...this.#reply.opening);
      await client.next("response.content_part.added");
    }
  }

  /** Has the first `calls` speak in real time, evenly out of step, whether or not answers come. */
  async run(ms: number, calls = this.calls): Promise<Run> {
    const apartMs = this.#sizes.inMs / calls;
    const [frames, start] = [Math.round(ms / apartMs), performance.now()];
    let lateMs = 0;
    this.#latencies = [];
    for (let sent = 0; sent < frames; await sleep(1)) {
      const elapsed = performance.now() - start;
      lateMs = Math.max(lateMs, elapsed - sent * apartMs);
      for (; sent < frames && sent * apartMs <= elapsed; sent++) this.#speakers[sent % calls]?.();
    }
    const deadline = performance.now() + LOST_AFTER_MS;
    while (this.#latencies.length < frames && performance.now() < deadline) await sleep(1);
    return { latencies: this.#latencies, lost: frames - this.#latencies.length, lateMs };
  }
}
