import type { Log } from "../call/log.ts";
import type { Limits } from "../config/limits.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import type { Clock } from "../protocol/clock.ts";
import { type ErrorCode, type RelayError, toRelayError } from "../protocol/errors.ts";
import { type Outage, outagesOf } from "./outages.ts";
import { logCause, Refused } from "./request.ts";

/** A connection that lasted this long was healthy, and the failures before it are forgiven. */
export const HEALTHY_MS = 10_000;

const FIRST_WAIT_MS = 200;
const LONGEST_WAIT_MS = 5000;

/** Before a call has started, its caller is better served by an early error. */
const ATTEMPTS_TO_START = 3;

/** No lap begins after this many of `limits.upstreamTimeoutMs`. Just under whole ones, since a timer may be early. */
const PATIENCE = { toStart: 0.9, midCall: 2.9 };

/** Asking the same upstream again would get the same answer. */
const FINAL: readonly ErrorCode[] = [
  "upstream_unauthorized",
  "upstream_quota_exceeded",
  "upstream_rejected_config",
  "not_configured",
];

/** These would meet every other call too. A drop in the middle of a call need not, and a client can cause one. */
const ACCOUNT_WIDE: readonly ErrorCode[] = ["upstream_unauthorized", "upstream_quota_exceeded"];

function hasStatus(error: RelayError, status: number): boolean {
  return error instanceof Refused && error.status === status;
}

/** A 400 is about the request itself, such as a browser's offer. A 403 may be about the relay's region. */
function isFinal(error: RelayError): boolean {
  return FINAL.includes(error.code) || hasStatus(error, 400) || hasStatus(error, 403);
}

function isOutage(error: RelayError, wasReady: boolean): boolean {
  if (ACCOUNT_WIDE.includes(error.code)) return true;
  return !wasReady && error.code !== "upstream_rejected_config" && !hasStatus(error, 400);
}

/** Chooses the upstream to try next, and when: each in its order, lap after lap, with growing waits. */
export class Failover {
  /** The position in the profile's list of the upstream that is being tried or used. */
  current = 0;
  readonly #outages: Outage[];
  readonly #limits: Limits;
  #failures: number[];
  #isMidCall: boolean;
  #searchingSince: number;
  /** How far the current attempt got. */
  #reached: "nothing" | "ready" | "healthy" = "nothing";

  constructor(profile: ResolvedProfile, now: number, isMidCall = false) {
    this.#outages = outagesOf(profile);
    this.#limits = profile.limits;
    this.#failures = profile.upstreams.map(() => 0);
    this.#isMidCall = isMidCall;
    this.#searchingSince = now;
  }

  /** Within a lap, an upstream that has lately failed other calls comes last. */
  next(now: number): number {
    const fewest = Math.min(...this.#failures);
    const isDue = (index: number): boolean => this.#failures[index] === fewest;
    const index = this.#outages.findIndex((outage, at) => isDue(at) && outage.mayTry(now));
    this.current = index < 0 ? this.#failures.indexOf(fewest) : index;
    this.#reached = "nothing";
    return this.current;
  }

  ready(): void {
    this.#reached = "ready";
    this.#outages[this.current]?.succeeded("opening");
  }

  /** The upstream has done something that it would not do for an account with no credit. */
  worked(): void {
    this.#outages[this.current]?.succeeded("work");
  }

  /** A connection that was ready for `ms` is gone. */
  ended(ms: number, now: number): void {
    this.#isMidCall = true;
    this.#searchingSince = now;
    if (ms < HEALTHY_MS) return;
    this.#reached = "healthy";
    this.#failures = this.#failures.map((count) => (Number.isFinite(count) ? 0 : count));
  }

  /** Returns how long to wait before the next attempt. Throws `error` if nothing is left to try. */
  failed(error: RelayError, now: number): number {
    if (isOutage(error, this.#reached !== "nothing"))
      this.#outages[this.current]?.failed(now, error.code === "upstream_quota_exceeded");
    const before = Math.min(...this.#failures);
    const cost = isFinal(error) ? Number.POSITIVE_INFINITY : this.#reached === "healthy" ? 0 : 1;
    this.#failures[this.current] = (this.#failures[this.current] ?? 0) + cost;

    const laps = Math.min(...this.#failures);
    if (laps === before) return 0;
    const { upstreamAttempts, upstreamTimeoutMs } = this.#limits;
    const attempts = this.#isMidCall ? upstreamAttempts : Math.min(upstreamAttempts, ATTEMPTS_TO_START);
    const patienceMs = upstreamTimeoutMs * (this.#isMidCall ? PATIENCE.midCall : PATIENCE.toStart);
    if (laps >= attempts || now - this.#searchingSince >= patienceMs) throw error;
    return Math.min(FIRST_WAIT_MS * 2 ** (laps - 1), LONGEST_WAIT_MS) * (0.5 + Math.random() / 2);
  }
}

/** For a request that is over once it succeeds. */
export async function withFailover<T>(
  profile: ResolvedProfile,
  { clock, log }: { clock: Clock; log: Log },
  attempt: (index: number) => Promise<T>,
): Promise<T> {
  const failover = new Failover(profile, clock.now());
  for (;;) {
    try {
      const result = await attempt(failover.next(clock.now()));
      failover.ready();
      // A direct key's call is never seen, so its minting is the only sign that there is credit again.
      if (profile.transport === "direct") failover.worked();
      return result;
    } catch (thrown) {
      logCause(log, toRelayError(thrown));
      const wait = failover.failed(toRelayError(thrown), clock.now());
      await new Promise<void>((resolve) => clock.after(wait, resolve));
    }
  }
}
