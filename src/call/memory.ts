import { ISOLATE_QUEUE_BYTES, type Limits, nameLimit } from "../config/limits.ts";
import { type Clock, Pause } from "../protocol/clock.ts";
import { RelayError } from "../protocol/errors.ts";

/** What all the calls of an isolate may hold: `queued` waits to be sent, and only a drop would need what is `kept`. */
const POOL_BYTES = { queued: ISOLATE_QUEUE_BYTES, kept: 24 * 1024 * 1024 };

/** A call that holds less than this is not the one that fills the isolate, and never gives way. */
const SMALL_BYTES = 256 * 1024;

/** A call can pass its limit by this share of it before that is noticed. */
const TOLERANCE = 1 / 512;

/** How often a call looks at its share, by what it holds much of. It has to, since no other object may act for it. */
const TICK_MS = { queued: 100, kept: 1000, neither: 10_000 };

/** An ordinary call keeps this much during a reply, and is not worth waking every second. */
const USUAL_KEPT_BYTES = 2 * SMALL_BYTES;

/** A share that misses its tick by this much belonged to an object that was reset. */
const LATE_MS = 150;

/** How long an ended call's socket has to deliver the rest. */
const LINGER_MS = 35_000;

type Pool = keyof typeof POOL_BYTES;
type Share = Record<Pool, number> & { expiresAt: number };

/** Module state, so it is shared as the isolate's memory is. It holds only numbers, which keep no dead call alive. */
const shares = new Map<string, Share>();

export interface Holder {
  /** The bytes that the call has in queues and sockets. */
  weigh(): number;
  /** Ends the call, which lets go of its queues. */
  end(error: RelayError): void;
  /** Frees what an ended call's sockets still hold. */
  evict(): void;
}

/** Memory that only a drop would need. Its owner lets some go when it is over, and the call goes on. */
export interface Reserve {
  readonly bytes: number;
  add(bytes: number): void;
}

/** One call's share of the isolate's memory. Under pressure, the call that holds the most gives way. */
export class Memory {
  readonly #id: string;
  readonly #clock: Clock;
  readonly #limits: Limits;
  readonly #holder: Holder;
  readonly #share: Share = { queued: 0, kept: 0, expiresAt: 0 };
  readonly #halvings: (() => void)[] = [];
  readonly #timer: Pause;
  #tickMs = Number.POSITIVE_INFINITY;
  #unweighedBytes = 0;
  #endedAt: number | undefined;

  /** `clock` goes on after the call has ended. */
  constructor(id: string, clock: Clock, limits: Limits, holder: Holder) {
    this.#id = id;
    this.#clock = clock;
    this.#limits = limits;
    this.#holder = holder;
    this.#timer = new Pause(clock, () => this.#tick());
    this.#renew();
  }

  /** `halve` lets half of it go. */
  reserve(halve: () => void): Reserve {
    const reserve = {
      bytes: 0,
      add: (bytes: number): void => {
        reserve.bytes += bytes;
        this.#share.kept += bytes;
        if (this.#share.kept > USUAL_KEPT_BYTES && this.#tickMs > TICK_MS.kept) this.#renew();
      },
    };
    this.#halvings.push(halve);
    return reserve;
  }

  /** The error for a frame that would take the call over its own limit. */
  refusalOf(frameBytes: number): RelayError | undefined {
    if (this.#holder.weigh() + frameBytes <= this.#limits.queueBytes) return undefined;
    return this.#overLimit();
  }

  /** Asking the sockets what they hold is dear, so frames are let by until they could add up to something. */
  grew(frameBytes: number): void {
    this.#unweighedBytes += frameBytes;
    if (this.#unweighedBytes > this.#limits.queueBytes * TOLERANCE) this.weigh();
  }

  weigh(): void {
    const share = this.#share;
    if (this.#endedAt !== undefined) return;
    share.queued = this.#holder.weigh();
    this.#unweighedBytes = 0;
    if (share.queued > SMALL_BYTES && this.#tickMs > TICK_MS.queued) this.#renew();
    if (share.queued > this.#limits.queueBytes) this.#holder.end(this.#overLimit());
    else if (this.#mustGiveWay("queued")) {
      const message = `This call holds the most of the ${POOL_BYTES.queued} bytes that the relay's calls share.`;
      this.#holder.end(new RelayError("queue_full", message));
    }
  }

  /** The call has ended. What its sockets hold is counted until they have let it go. */
  close(): void {
    this.#endedAt = this.#clock.now();
    this.#share.queued = this.#holder.weigh();
    if (this.#share.queued > 0) this.#renew();
    else this.#release();
  }

  #overLimit(): RelayError {
    return new RelayError(
      "queue_full",
      `More is waiting to be sent than ${nameLimit(this.#limits, "queueBytes")}.`,
    );
  }

  #tick(): void {
    if (this.#endedAt === undefined) {
      if (this.#mustGiveWay("kept")) for (const halve of this.#halvings) halve();
      this.#renew();
      this.weigh();
      return;
    }
    this.#share.queued = this.#holder.weigh();
    const isOverdue = this.#clock.now() - this.#endedAt >= LINGER_MS || this.#mustGiveWay("queued");
    if (this.#share.queued > 0 && isOverdue) this.#holder.evict();
    if (this.#share.queued === 0 || isOverdue) this.#release();
    else this.#renew();
  }

  /** Whether the pool would be over its size even if every call that holds more had given way. */
  #mustGiveWay(pool: Pool): boolean {
    const own = this.#share[pool];
    if (own <= SMALL_BYTES) return false;
    const now = this.#clock.now();
    let total = own;
    for (const share of shares.values())
      if (share !== this.#share && share.expiresAt > now && share[pool] <= own) total += share[pool];
    return total > POOL_BYTES[pool];
  }

  /** A restarted call has its id still, so its share replaces the one that it left. */
  #renew(): void {
    const [share, now] = [this.#share, this.#clock.now()];
    const pool = share.queued > SMALL_BYTES ? "queued" : share.kept > USUAL_KEPT_BYTES ? "kept" : "neither";
    this.#tickMs = TICK_MS[pool];
    this.#timer.hold(this.#tickMs);
    share.expiresAt = now + this.#tickMs + LATE_MS;
    if (shares.get(this.#id) === share) return;
    for (const [id, { expiresAt }] of shares) if (expiresAt <= now) shares.delete(id);
    shares.set(this.#id, share);
  }

  #release(): void {
    this.#timer.release();
    this.#tickMs = 0;
    if (shares.get(this.#id) === this.#share) shares.delete(this.#id);
  }
}
