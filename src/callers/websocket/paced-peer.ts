import { type Clock, Pause } from "../../protocol/clock.ts";
import type { RelayError } from "../../protocol/errors.ts";
import type { Peer } from "../../protocol/peer.ts";
import type { Frame, Unsent } from "./resend-buffer.ts";

/** The most that a socket is given to hold, and how often a full one is looked at. */
const SOCKET_BYTES = 1024 * 1024;
const POLL_MS = 20;

/** How long a close waits behind the frames that went before it. */
const CLOSE_MS = 30_000;

/** What a socket has been given cannot be taken back. So a slow reader's frames wait here, where they can be freed. */
export class PacedPeer implements Peer {
  readonly #peer: Peer;
  readonly #clock: Clock;
  readonly #poll: Pause;
  readonly #revise: (unsent: Unsent) => Frame;
  readonly #queue: Unsent[] = [];
  #queuedBytes = 0;
  /** No less than what the socket holds. Asking it for each frame would be dear. */
  #socketBytes = 0;
  #closing: { error: RelayError | undefined; by: number } | undefined;

  /** `revise` gives what is sent for a frame that has had to wait. */
  constructor(peer: Peer, clock: Clock, revise: (unsent: Unsent) => Frame) {
    this.#revise = revise;
    this.#peer = peer;
    this.#clock = clock;
    this.#poll = new Pause(clock, () => this.#flush());
  }

  get backlog(): number {
    return this.#queuedBytes + this.#peer.backlog;
  }

  send(frame: Frame, audio?: Unsent["audio"]): void {
    if (this.#queue.length === 0 && this.#hasRoom()) {
      this.#write(frame);
      return;
    }
    this.#queue.push({ frame, audio });
    this.#queuedBytes += frame.length;
    if (!this.#poll.holding) this.#poll.hold(POLL_MS);
  }

  close(error?: RelayError): void {
    this.#closing = { error, by: this.#clock.now() + CLOSE_MS };
    this.#flush();
  }

  /** Forgets what waits. The next frame, which says why, goes straight to the socket. */
  discard(): void {
    this.#queue.length = this.#queuedBytes = this.#socketBytes = 0;
    this.#poll.release();
  }

  #hasRoom(): boolean {
    if (this.#socketBytes > SOCKET_BYTES) this.#socketBytes = this.#peer.backlog;
    return this.#socketBytes <= SOCKET_BYTES;
  }

  #write(frame: Frame): void {
    this.#socketBytes += frame.length;
    this.#peer.send(frame);
  }

  #flush(): void {
    for (let [next] = this.#queue; next && this.#hasRoom(); [next] = this.#queue) {
      this.#queue.shift();
      this.#queuedBytes -= next.frame.length;
      this.#write(this.#revise(next));
    }
    if (this.#queue.length > 0 && this.#clock.now() < (this.#closing?.by ?? Number.POSITIVE_INFINITY))
      this.#poll.hold(POLL_MS);
    else if (this.#closing) {
      this.discard();
      this.#peer.close(this.#closing.error);
    }
  }
}
