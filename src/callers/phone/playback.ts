import { stopResponse } from "../../call/commands.ts";
import type { CallState } from "../../call/state/state.ts";
import { RelayError } from "../../protocol/errors.ts";

/** Twilio drops what is queued beyond ten minutes, and no provider's deltas are shorter than this allows for. */
const MOST_CHUNKS = 30_000;

interface Chunk {
  mark: string;
  itemId: unknown;
  /** Where it lies within its item. */
  fromMs: number;
  toMs: number;
}

/** A phone's audio can only be cleared whole, and a reply that has lost its start must not go on from the middle. */
export function stopBegunReply(state: CallState): boolean {
  const { activeResponse } = state;
  if (!activeResponse?.outputs.some(({ hasReachedUser }) => hasReachedUser)) return false;
  stopResponse(state, activeResponse, "cancelled");
  return true;
}

/** Follows the carrier's queue of audio, so as to know how much of each item the caller has really heard. */
export class Playback {
  /** The length of the chunks in the queue, the one that is playing included. */
  queuedMs = 0;
  #queue: Chunk[] = [];
  #last: Chunk | undefined;
  #marks = 0;
  /** When the first chunk in the queue began to play. */
  #since = 0;

  get isPlaying(): boolean {
    return this.#queue.length > 0;
  }

  holds(itemId: unknown): boolean {
    return this.#queue.some((chunk) => chunk.itemId === itemId);
  }

  /** Returns the name of the mark that should follow this audio. */
  sent(itemId: unknown, ms: number, now: number): string {
    const fromMs = this.#last && this.#last.itemId === itemId ? this.#last.toMs : 0;
    if (!this.isPlaying) this.#since = now;
    this.queuedMs += ms;
    this.#last = { mark: String(++this.#marks), itemId, fromMs, toMs: fromMs + ms };
    if (this.#queue.push(this.#last) > MOST_CHUNKS)
      throw new RelayError("queue_full", "The carrier has stopped playing the call's audio.");
    return this.#last.mark;
  }

  /** Returns whether that is news. A carrier also returns the marks of audio that was cleared. */
  played(mark: string, now: number): boolean {
    const count = this.#queue.findIndex((chunk) => chunk.mark === mark) + 1;
    for (const { fromMs, toMs } of this.#queue.splice(0, count)) this.queuedMs -= toMs - fromMs;
    if (count > 0) this.#since = now;
    return count > 0;
  }

  /**
   * Empties the queue, and returns how much was heard of each item that is cut short. `growing` is an item that
   * is still being generated, and so is cut short even if all that was sent of it has been played.
   */
  interrupt(now: number, growing: unknown): Map<unknown, number> {
    const [[first, ...rest], last] = [this.#queue, this.#last];
    const heard = new Map<unknown, number>();
    // Marks say which chunk is playing, and the clock says how far into it.
    if (first) heard.set(first.itemId, Math.min(first.toMs, first.fromMs + now - this.#since));
    else if (last && last.itemId === growing) heard.set(last.itemId, last.toMs);
    for (const { itemId } of rest) if (!heard.has(itemId)) heard.set(itemId, 0);
    this.#queue = [];
    this.queuedMs = 0;
    this.#last = undefined;
    return heard;
  }
}
