import type { Memory, Reserve } from "../../call/memory.ts";

export type Frame = string | Uint8Array;

export interface Unsent {
  frame: Frame;
  /** For audio, the item that it belongs to. A binary frame does not say. */
  audio: { itemId: unknown } | undefined;
}

interface Kept extends Unsent {
  index: number;
}

/** The frames that a client may not have had. They are counted from the call's first, and carry no number. */
export class ResendBuffer {
  /** How many frames have been sent, whether or not anyone was there. */
  count = 0;
  readonly #capBytes: number;
  readonly #reserve: Reserve;
  #kept: Kept[] = [];

  constructor(capBytes: number, memory: Memory) {
    this.#capBytes = capBytes;
    this.#reserve = memory.reserve(() => this.#halve(0));
  }

  add(frame: Frame, audio: Kept["audio"]): void {
    this.#kept.push({ frame, index: this.count++, audio });
    this.#reserve.add(frame.length);
    if (this.#reserve.bytes > this.#capBytes) this.#halve(this.#capBytes);
  }

  /** The client has the first `received` frames. */
  confirm(received: number): void {
    this.#drop(({ index }) => index < received);
  }

  /**
   * What follows the first `received` frames, each as `revise` would have it now. Where some were let go,
   * the rest are numbered again.
   */
  after(
    received: number,
    revise: (kept: Kept) => Frame | undefined,
  ): { kept: readonly Kept[]; lossless: boolean } {
    this.confirm(received);
    const lossless = this.count - this.#kept.length === received;
    this.#drop((kept) => {
      const frame = revise(kept);
      if (frame === undefined) return true;
      this.#reserve.add(frame.length - kept.frame.length);
      kept.frame = frame;
      return false;
    });
    const first = this.count - this.#kept.length;
    for (const [offset, kept] of this.#kept.entries()) kept.index = first + offset;
    return { kept: this.#kept, lossless };
  }

  /** Audio goes first, because the conversation stays consistent without it. Halving makes this rare. */
  #halve(mayStayBytes: number): void {
    const half = this.#reserve.bytes / 2;
    this.#drop(({ audio }) => audio !== undefined && this.#reserve.bytes > half);
    if (this.#reserve.bytes > mayStayBytes) this.#drop(() => this.#reserve.bytes > half);
  }

  #drop(test: (kept: Kept) => boolean): void {
    this.#kept = this.#kept.filter((kept) => {
      const goes = test(kept);
      if (goes) this.#reserve.add(-kept.frame.length);
      return !goes;
    });
  }
}
