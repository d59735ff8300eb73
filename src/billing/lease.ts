import { type Limits, nameLimit } from "../config/limits.ts";
import { type Clock, Pause } from "../protocol/clock.ts";
import { RelayError, toRelayError } from "../protocol/errors.ts";
import { type Allowance, type Cover, type Exposure, usedUp } from "./allowance.ts";
import { fromUsd } from "./cost.ts";
import {
  type LeaseReply,
  type LeaseRequest,
  QuotaOverloaded,
  type SharedBudget,
  type Slices,
} from "./lease-terms.ts";

export const LEASE_MS = 120_000;
const RENEWAL_MS = 40_000;
const RETRY_MS = { first: 1000, longest: 8000 };
/** How often a call that cannot go on without an answer asks for one. */
const URGENT_ATTEMPTS = 3;

/** While other calls hold what is left, a call asks again at these intervals, and in the end gives up. */
const POLL_MS = { first: 100, longest: 1000 };
const PATIENCE_MS = { usual: 60_000, onAPhone: 10_000, nearTheEnd: 5000 };
const NEAR_THE_END = 1 / 8;

export interface LeasePorts {
  clock: Clock;
  limits: Limits;
  /** A phone hears nothing while it waits. */
  isPhone?: boolean;
  lease(request: Omit<LeaseRequest, "session">): Promise<LeaseReply>;
  standing(): { spent: number; exposure: Exposure; isBusy: boolean; slices: Slices };
  renewed(): void;
  failed(error: RelayError): void;
}

/** A part of a shared budget, on a lease that is renewed before it runs out of money or of time. */
export class Lease implements Allowance {
  readonly name: SharedBudget;
  readonly #ports: LeasePorts;
  readonly #timer: Pause;
  /** The most that an exposure's `need` and `total` may be. The quota object holds the second for this call. */
  #held = { need: 0, total: 0 };
  /** From the last reply. On a tight budget, a call gives back all but `slice` whenever no response is running. */
  #terms = { slice: 0, isTight: false, renewAt: 0, expiresAt: 0, unspent: 0, spent: 0 };
  /** What has been asked of it since the last reply. */
  #wish: Exposure | undefined;
  #phase: "holding" | "asking" | "denied" | "retrying" = "holding";
  #deniedAt: number | undefined;
  #failures = { inARow: 0, urgent: 0 };

  constructor(name: SharedBudget, ports: LeasePorts) {
    this.name = name;
    this.#ports = ports;
    this.#timer = new Pause(ports.clock, () => this.#wake());
  }

  /** The user's object may be there only to count calls. */
  get #limit(): number | null {
    const usd = this.#ports.limits[this.name];
    return Number.isFinite(usd) ? fromUsd(usd) : null;
  }

  get calmUpTo(): number {
    return this.#limit === null ? Number.POSITIVE_INFINITY : Math.min(this.#held.need, this.#terms.renewAt);
  }

  async admit(): Promise<void> {
    await this.#ask();
  }

  /** The call will not begin after all. Its place is freed, and its key may still take one again. */
  async lapse(): Promise<void> {
    const { spent } = this.#ports.standing();
    const request = { spent, need: spent, want: 0, dailyLimit: null, concurrent: null, ttlMs: 0 };
    await this.#ports.lease(request).catch(() => {});
  }

  /** The call has begun. */
  keepRenewed(): void {
    this.#timer.hold(RENEWAL_MS);
  }

  cover(exposure: Exposure): Cover {
    const fits = this.#fits(exposure);
    if (fits && (this.#limit === null || exposure.total <= this.#terms.renewAt)) return "covered";
    if (exposure.total > (this.#wish?.total ?? 0)) this.#wish = exposure;
    if (this.#phase === "holding") void this.#renew();
    return fits ? "covered" : this.#phase === "denied" ? "denied" : "asking";
  }

  charged(floor: number): void {
    if (this.#limit !== null && floor > this.#held.need && this.#phase === "holding") void this.#renew();
  }

  /** Other calls may be waiting for what this one had reserved. */
  rested(): void {
    if (this.#terms.isTight && (this.#phase === "holding" || this.#phase === "denied")) this.#timer.hold(1);
  }

  unspent(total: number): number {
    const { unspent, spent } = this.#terms;
    return this.#limit === null ? Number.POSITIVE_INFINITY : unspent - (total - spent);
  }

  #fits({ need, total }: Exposure): boolean {
    return this.#limit === null || (need <= this.#held.need && total <= this.#held.total);
  }

  /** Whatever was denied is asked for again by whoever still wants it. */
  #wake(): void {
    if (this.#phase === "denied") {
      this.#phase = "holding";
      this.#wish = undefined;
      this.#ports.renewed();
    }
    if (this.#phase !== "asking") void this.#renew();
  }

  /** Returns whether a wish was denied. */
  async #ask(): Promise<boolean> {
    const { clock, limits, lease, standing } = this.#ports;
    const { spent, exposure, isBusy, slices } = standing();
    const wish = this.#wish;
    const [need, reach] = [
      Math.max(exposure.need, wish?.need ?? 0),
      Math.max(exposure.total, wish?.total ?? 0),
    ];
    // The call lets go first, and the quota object afterwards, so that no money is ever two calls' at once.
    if (this.#terms.isTight && !isBusy) {
      const total = Math.min(this.#held.total, exposure.total + this.#terms.slice);
      this.#held = { need: Math.min(this.#held.need, total), total };
    }
    const keep = Math.max(this.#held.total, exposure.total);
    const concurrent =
      this.name === "userDailyUsd" && Number.isFinite(limits.userConcurrent) ? limits.userConcurrent : null;
    const expiresAt = clock.now() + LEASE_MS;

    const dailyLimit = this.#limit;
    const reply = await lease({
      spent,
      need,
      reach,
      keep,
      ...slices,
      dailyLimit,
      concurrent,
      ttlMs: LEASE_MS,
      expiresAt,
    });
    if (!reply.admitted)
      throw new RelayError(
        "too_many_sessions",
        `This user has ${nameLimit(limits, "userConcurrent")} calls already.`,
      );
    const { ceiling, unspent, reach: total = ceiling, slice = 0 } = reply;
    if (dailyLimit !== null && spent + unspent < Math.max(exposure.floor, wish?.floor ?? 0))
      throw usedUp(limits, this.name);

    if (ceiling >= need) this.#held = { need: ceiling, total };
    const isTight = dailyLimit !== null && slice < (slices.useful ?? 0);
    const spare = isTight ? slice : slice - (slices.useful ?? 0);
    const renewAt = spare > 0 ? total - spare / 4 : Number.POSITIVE_INFINITY;
    this.#terms = { slice, isTight, renewAt, expiresAt, unspent, spent };
    if (this.#wish === wish) this.#wish = undefined;
    return wish !== undefined && !this.#fits(wish);
  }

  async #renew(): Promise<void> {
    this.#phase = "asking";
    this.#timer.release();
    try {
      const isDenied = await this.#ask();
      this.#failures = { inARow: 0, urgent: 0 };
      this.#phase = isDenied ? "denied" : "holding";
      this.#timer.hold(isDenied ? this.#waitForOthers() : this.#waitToRenew());
      this.#ports.renewed();
    } catch (thrown) {
      this.#retry(toRelayError(thrown));
    }
  }

  #waitToRenew(): number {
    const { exposure, isBusy } = this.#ports.standing();
    const { isTight, slice } = this.#terms;
    this.#deniedAt = undefined;
    // More was spent while the answer was on its way.
    if (exposure.floor > this.#terms.spent + this.#terms.unspent && this.#limit !== null) return 0;
    const holdsSpare = isTight && !isBusy && this.#held.total > exposure.total + 2 * slice;
    return holdsSpare ? POLL_MS.longest : RENEWAL_MS;
  }

  #waitForOthers(): number {
    const { clock, limits, standing, isPhone } = this.#ports;
    if (this.#deniedAt === undefined || standing().isBusy) this.#deniedAt = clock.now();
    const waited = clock.now() - this.#deniedAt;
    const isNearTheEnd = this.#terms.unspent <= (this.#limit ?? 0) * NEAR_THE_END;
    if (waited >= PATIENCE_MS[isNearTheEnd ? "nearTheEnd" : isPhone ? "onAPhone" : "usual"])
      throw usedUp(limits, this.name);
    return standing().isBusy ? POLL_MS.longest : Math.min(POLL_MS.longest, POLL_MS.first + waited / 2);
  }

  /** While the quota object is away the call goes on, for as long as what it holds lasts. */
  #retry(error: RelayError): void {
    const { clock, failed } = this.#ports;
    const [failures, leftMs] = [this.#failures, this.#terms.expiresAt - clock.now()];
    const isOverloaded = error instanceof QuotaOverloaded;
    const isUrgent = this.#wish !== undefined && !this.#fits(this.#wish);
    const isStuck = isUrgent && (isOverloaded || ++failures.urgent >= URGENT_ATTEMPTS);
    const backoffMs = Math.min(RETRY_MS.longest, RETRY_MS.first * 2 ** (isUrgent ? 0 : failures.inARow++));
    this.#phase = "retrying";
    if (error.code !== "quota_unavailable" || isStuck || leftMs <= 0) failed(error);
    else this.#timer.hold(Math.min(leftMs, isOverloaded ? RENEWAL_MS : backoffMs * (1 + Math.random())));
  }
}
