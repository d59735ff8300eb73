import type { Memory, Reserve } from "../memory.ts";
import type { Input } from "./outbox.ts";

/** About half a minute of speech. */
const CAP_BYTES = 2 * 1024 * 1024;

/** Audio in which turn detection has found no speech after this long holds none. */
const SILENCE_MS = 2000;

const APPEND = "input_audio_buffer.append";

/** All that an append says, in one object, since a call keeps a hundred of them even while nobody speaks. */
interface Frame {
  audio: string;
  eventId: unknown;
  seq: number;
  at: number;
  startMs: number;
  next: Frame | undefined;
}

function inputOf({ audio, eventId, seq }: Frame): Input {
  const event = { type: APPEND, ...(eventId !== undefined && { event_id: eventId }), audio };
  return { event, bytes: audio.length, seq, sender: "caller" };
}

/** The audio that the provider has not committed yet, so that a gap does not cost the user their sentence. */
export class UncommittedAudio {
  /** The length of all the audio that was sent. This is the clock of the provider's speech events. */
  sentMs = 0;
  /** A linked list, because shifting an array for each frame moves all the others. */
  #first: Frame | undefined;
  #last: Frame | undefined;
  readonly #reserve: Reserve;

  constructor(memory: Memory) {
    this.#reserve = memory.reserve(() => {
      const half = this.#reserve.bytes / 2;
      this.dropWhile(() => this.#reserve.bytes > half);
    });
  }

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  /** `isSilence` says that turn detection is listening, and hears no speech. */
  add({ event, seq }: Input, ms: number, now: number, isSilence: boolean): void {
    const startMs = this.sentMs;
    this.sentMs += ms;
    // A translation commits nothing, so there is no telling which of its audio has been dealt with.
    if (event.type !== APPEND) return;
    const audio = String(event.audio);
    const frame: Frame = { audio, eventId: event.event_id, seq, at: now, startMs, next: undefined };
    if (this.#last) this.#last.next = frame;
    else this.#first = frame;
    this.#last = frame;
    this.#reserve.add(audio.length);
    this.dropWhile(({ at }) => this.#reserve.bytes > CAP_BYTES || (isSilence && now - at > SILENCE_MS));
  }

  /** Returns what another connection should be sent, and sets the clock back to its start. */
  rewind(): Input[] {
    const unheard: Input[] = [];
    for (let frame = this.#first; frame; frame = frame.next) unheard.push(inputOf(frame));
    this.sentMs = this.#first?.startMs ?? this.sentMs;
    this.dropWhile(() => true);
    return unheard;
  }

  dropWhile(test: (frame: Frame) => boolean): void {
    for (let first = this.#first; first && test(first); first = this.#first) {
      this.#first = first.next;
      if (first === this.#last) this.#last = undefined;
      // Until the next full collection, a dropped frame would keep all that follow it alive.
      first.next = undefined;
      this.#reserve.add(-first.audio.length);
    }
  }
}
