// What the calls in one isolate have learnt about their upstreams, so that each need not find it out again.
import type { ResolvedProfile } from "../config/profile.ts";
import { TRANSCRIPTION } from "../protocol/audio.ts";

/** One failure may be a blip. After this many in a row, an upstream rests. */
const FAILURES = 2;

/** How long it rests. Each trial that fails doubles this. */
const REST_MS = { first: 15_000, longest: 240_000 };

/** What each kind of session sends once its upstream has done work that it bills. */
export const WORK: ReadonlySet<string> = new Set([
  "response.output_item.added",
  `${TRANSCRIPTION}.completed`,
  "session.output_transcript.delta",
]);

export class Outage {
  #failures = 0;
  #restMs = REST_MS.first;
  #until = 0;
  /** An account with no credit may still open sessions, and fail only when it is asked for a response. */
  #isOutOfCredit = false;

  /** Whether a call should try the upstream in its turn. Once its rest is over, only one call is told to. */
  mayTry(now: number): boolean {
    if (this.#failures < FAILURES) return true;
    if (now < this.#until) return false;
    this.#restMs = Math.min(2 * this.#restMs, REST_MS.longest);
    this.#until = now + this.#restMs;
    return true;
  }

  failed(now: number, isOutOfCredit: boolean): void {
    this.#failures++;
    this.#isOutOfCredit = isOutOfCredit;
    this.#until = now + this.#restMs;
  }

  /** Only what failed shows that it is back: older calls go on working at an upstream that opens no new sessions. */
  succeeded(at: "opening" | "work"): void {
    if (at !== (this.#isOutOfCredit ? "work" : "opening")) return;
    this.#failures = 0;
    this.#restMs = REST_MS.first;
  }
}

const outages = new WeakMap<ResolvedProfile, Outage[]>();

/** One for each of a profile's upstreams, in their order. */
export function outagesOf(profile: ResolvedProfile): Outage[] {
  const known = outages.get(profile) ?? profile.upstreams.map(() => new Outage());
  outages.set(profile, known);
  return known;
}
