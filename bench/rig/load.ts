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
  /** How many frames a call sends at once. */
  burst?: number;
}

export const USUAL: Sizes = { inMs: 20, outMs: 100 };

export interface Run {
  /** Of each round trip, in milliseconds. */
  latencies: number[];
  lost: number;
  /** How far the load fell behind its own schedule. */
  lateMs: number;
}

type Frames = Record<"text" | "raw", Record<"appends" | "deltas", Buffer[]>>;

function framesOf({ inMs, outMs }: Sizes, append: object, delta: object): Frames {
  const spell = (event: object, field: string) => (audio: Buffer) =>
    Buffer.from(JSON.stringify({ ...event, [field]: audio.toString("base64") }));
  const raw = { appends: speechFrames(inMs), deltas: speechFrames(outMs) };
  const text = {
    appends: raw.appends.map(spell(append, "audio")),
    deltas: raw.deltas.map(spell(delta, "delta")),
  };
  return { raw, text };
}

/** Calls in the middle of a reply, in which the provider answers every append with one delta. */
export class Load {
  readonly #reply = spokenReply();
  readonly #events: [append: object, delta: object];
  #sizes: Sizes;
  #frames: Frames;
  readonly #speakers: (() => void)[] = [];
  #latencies: number[] = [];

  constructor(sizes: Sizes, isLive = false) {
    const delta = { type: "response.output_audio.delta", event_id: newId("event"), ...this.#reply.place };
    this.#events = isLive
      ? [{ type: "session.input_audio.append" }, { type: "session.output_audio.delta" }]
      : [{ type: "input_audio_buffer.append" }, delta];
    this.#sizes = sizes;
    this.#frames = framesOf(sizes, ...this.#events);
  }

  resize(sizes: Sizes): void {
    this.#sizes = sizes;
    this.#frames = framesOf(sizes, ...this.#events);
  }

  get calls(): number {
    return this.#speakers.length;
  }

  async add(calls: Call[]): Promise<void> {
    for (const { client, provider, route } of calls) {
      const binary = route.binary === true;
      const [append, delta] = [this.#loop("appends"), this.#loop("deltas")];
      const sentAt: number[] = [];
      provider.onAudio = (binary) => provider.socket.send(delta(binary), { binary });
      client.onAudio = () => this.#latencies.push(performance.now() - (sentAt.shift() ?? Number.NaN));
      this.#speakers.push(() => {
        sentAt.push(performance.now());
        client.socket.send(append(binary), { binary });
      });
      // Live's audio flows whether or not the voice is speaking.
      if (route.isLive) continue;
      provider.send(...this.#reply.opening);
      await client.next("response.content_part.added");
    }
  }

  /** Has the first `calls` speak in real time, evenly out of step, whether or not answers come. */
  async run(ms: number, calls = this.calls): Promise<Run> {
    const { inMs, burst = 1 } = this.#sizes;
    const apartMs = (inMs * burst) / calls;
    const [bursts, start] = [Math.round(ms / apartMs), performance.now()];
    const frames = bursts * burst;
    let lateMs = 0;
    this.#latencies = [];
    for (let sent = 0; sent < bursts; await sleep(1)) {
      const elapsed = performance.now() - start;
      lateMs = Math.max(lateMs, elapsed - sent * apartMs);
      for (; sent < bursts && sent * apartMs <= elapsed; sent++)
        for (let frame = 0; frame < burst; frame++) this.#speakers[sent % calls]?.();
    }
    const deadline = performance.now() + LOST_AFTER_MS;
    while (this.#latencies.length < frames && performance.now() < deadline) await sleep(1);
    return { latencies: this.#latencies, lost: frames - this.#latencies.length, lateMs };
  }

  /** Each call starts at another place in the speech. */
  #loop(side: "appends" | "deltas"): (isBinary: boolean) => Buffer {
    let index = 7 * this.calls;
    return (isBinary) => {
      const frames = this.#frames[isBinary ? "raw" : "text"][side];
      return frames[index++ % frames.length] ?? Buffer.alloc(0);
    };
  }
}
