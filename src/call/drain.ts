import type { Clock } from "../protocol/clock.ts";
import type { WireEvent } from "../protocol/json.ts";
import type { Feature, Protocol } from "./ports.ts";

/** How long the provider has, after the call's end, to say what it has billed. */
const DRAIN_MS = 2000;

export function areSettled(features: readonly Feature[]): boolean {
  return features.every((feature) => feature.isSettled?.());
}

/** What was running when a call ended is billed anyway. This folds the provider's last events, until its usage has come. */
export class Drain {
  readonly #protocol: Protocol;
  readonly #features: readonly Feature[];
  readonly #over = Promise.withResolvers<void>();
  readonly done: Promise<void>;

  constructor(protocol: Protocol, features: readonly Feature[], clock: Clock) {
    this.#protocol = protocol;
    this.#features = features;
    const stopTimer = clock.after(DRAIN_MS, this.#over.resolve);
    this.done = this.#over.promise.then(stopTimer);
  }

  receive(event: WireEvent): void {
    try {
      this.#protocol.receive(event);
    } catch {
      // What would end the call changes nothing now.
    }
    if (areSettled(this.#features)) this.stop();
  }

  stop(): void {
    this.#over.resolve();
  }
}
