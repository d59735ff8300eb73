export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;

/** Time, handed in so that a test can run a whole call without waiting. */
export interface Clock {
  now(): number;
  /** Returns a function that cancels the timer. */
  after(ms: number, run: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  after(ms, run) {
    const timer = setTimeout(run, ms);
    return () => clearTimeout(timer);
  },
};

/** Rejects if `work` takes longer than `ms`, and aborts its signal then. No timer outlives the result. */
export async function withDeadline<T>(
  ms: number,
  work: (signal: AbortSignal) => Promise<T>,
  clock = systemClock,
): Promise<T> {
  const controller = new AbortController();
  const { promise: late, reject } = Promise.withResolvers<never>();
  const stopTimer = clock.after(ms, () => {
    controller.abort(new DOMException("No answer in time.", "TimeoutError"));
    reject(controller.signal.reason);
  });
  try {
    return await Promise.race([work(controller.signal), late]);
  } finally {
    stopTimer();
  }
}

/** A reason to wait, which ends by itself or when released. */
export class Pause {
  readonly #clock: Clock;
  readonly #onEnd: () => void;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, onEnd: () => void) {
    this.#clock = clock;
    this.#onEnd = onEnd;
  }

  get holding(): boolean {
    return this.#cancel !== undefined;
  }

  hold(ms: number): void {
    this.release();
    this.#cancel = this.#clock.after(ms, () => {
      this.release();
      this.#onEnd();
    });
  }

  release(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
