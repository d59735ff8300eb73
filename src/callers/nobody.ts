import type { Caller } from "../call/ports.ts";
import type { RelayError } from "../protocol/errors.ts";

/** The caller of a sideband. It talks straight to the provider, so the relay can neither hear it nor tell it anything. */
export class Nobody implements Caller {
  readonly hearsRelay = false;
  readonly backlog = 0;
  readonly #watched = Promise.withResolvers<void>();
  /** Resolves once the relay is watching the call, and rejects if the call ends first. */
  readonly watched = this.#watched.promise;

  greet(): void {
    this.#watched.resolve();
  }

  close(error: RelayError | undefined): void {
    this.#watched.reject(error);
  }

  listen(): void {}
  show(): void {}
  play(): void {}
  send(): void {}
  announce(): void {}
  refuse(): void {}
}
