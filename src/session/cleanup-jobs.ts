import { describeThrown, type Log, thrownBy } from "../call/log.ts";
import type { Clock } from "../protocol/clock.ts";
import type { Chores } from "./chores.ts";
import type { SessionStore, StoredCharges } from "./storage/session-store.ts";
import { logFailedChore } from "./write-health.ts";

/** How often a live call's object is woken: to report, and to find out if it has been restarted. */
export const WATCH_MS = 30_000;

/** From a second to an hour apart, which is a week of trying. Usage is never given up. */
const MOST_FAILURES = 180;
const LONGEST_WAIT_MS = 3_600_000;

/** Longer than any clock skew between the Worker that checks a key's expiry and this object. */
const MARGIN_MS = 60_000;

/** A transfer may fail, and the apology then needs both the line and its part of the budget. */
const DURING_A_TRANSFER = ["archive", "onSessionEnd"] as const;
const AFTER_THE_END = ["hangUp", "release", ...DURING_A_TRANSFER] as const;

/** After a restart, a SIP caller hears nothing until the alarm. */
const OPEN_LINE_WATCH_MS = 3000;

/** A short grace is watched more closely, so that a call that nobody resumes is not held for much longer than it. */
function watchMs({ resume, providerCall }: StoredCharges): number {
  if (providerCall?.isOpenLine) return OPEN_LINE_WATCH_MS;
  return Math.max(1000, Math.min(WATCH_MS, resume?.graceMs ?? WATCH_MS));
}

export interface CleanupPorts {
  store: SessionStore;
  clock: Clock;
  log: Log;
  chores: Chores;
  eraseTranscript(): Promise<void>;
}

/** Does what is due, from what is stored alone, and sets the alarm for the rest. In the end it erases the object. */
export class CleanupJobs {
  readonly #ports: CleanupPorts;
  #last: Promise<void> = Promise.resolve();
  /** A live call's report. No round waits for it, or a slow database would put off hanging up. */
  #reporting: Promise<void> | undefined;
  #nextReportAt = 0;
  #apology: Promise<boolean> | undefined;

  constructor(ports: CleanupPorts) {
    this.#ports = ports;
  }

  /** Rounds run one after another, so that no chore is done twice at once. Never rejects. */
  tidy(): Promise<void> {
    const { store, clock, log } = this.#ports;
    this.#last = this.#last
      .then(() => this.#round())
      .catch((thrown: unknown) => {
        log("fault", describeThrown(thrown), thrownBy("relay", thrown));
        store.wakeAt(clock.now() + LONGEST_WAIT_MS);
      });
    return this.#last.then(() => this.#reporting);
  }

  /** Frees an ended call's place at once, ahead of the slower chores. Returns whether it is free. */
  async freePlace(): Promise<boolean> {
    if (this.#keptUntil) {
      // What was set aside for the apology goes with the place.
      this.#ports.store.updateCharges(({ providerCall }) => ({
        providerCall: providerCall && { ...providerCall, isOpenLine: false },
      }));
      return this.#attempt("release");
    }
    await this.#apologise();
    return (await this.#attempt("hangUp")) && this.#attempt("release");
  }

  /** The other chores hang up and count what was spent, so whoever starts them waits for this first. */
  async #apologise(): Promise<void> {
    if (this.#ports.store.get("books")?.providerCall) this.#apology ??= this.#attempt("apologise");
    await this.#apology;
  }

  /** Set while a call that is being transferred must not be hung up. */
  get #keptUntil(): number | undefined {
    const until = this.#ports.store.get("books")?.providerCall?.keptUntil ?? 0;
    return until > this.#ports.clock.now() ? until : undefined;
  }

  async #round(): Promise<void> {
    const { store, clock } = this.#ports;
    const charges = store.get("books");
    // Set first, so that a restart in the middle of a chore still leaves an alarm behind.
    if (charges) store.wakeAt(clock.now() + watchMs(charges));
    if (charges?.record.endedAt === null) {
      if (charges.record.revision !== charges.archived && clock.now() >= this.#nextReportAt)
        this.#reporting ??= this.#report(charges.record.revision);
      return;
    }
    const isSettled = !charges || (await this.#settle());
    await this.#expireTranscript();
    if (isSettled) await this.#retire();
  }

  async #report(revision: number): Promise<void> {
    // An alarm may come a little early, and one that comes more often than usual brings no more reports.
    this.#nextReportAt = this.#ports.clock.now() + WATCH_MS - 1000;
    const isArchived = await this.#attempt("archive");
    this.#reporting = undefined;
    if (!isArchived) return;
    this.#ports.store.updateCharges(() => ({ archived: revision }));
    this.#ports.store.putOff();
  }

  async #attempt(chore: keyof Chores): Promise<boolean> {
    const { store, chores, log } = this.#ports;
    const charges = store.get("books");
    try {
      if (charges) await chores[chore](charges);
      return true;
    } catch (thrown) {
      const source = chore === "onSessionEnd" ? chore : "relay";
      logFailedChore(log, { chore, profile: charges?.record.profile }, thrown, source);
      return false;
    }
  }

  /** Returns whether nothing is left to do. One chore's failure holds up none of the others. */
  async #settle(): Promise<boolean> {
    const { store, clock, log } = this.#ports;
    const keptUntil = this.#keptUntil;
    if (!keptUntil) await this.#apologise();
    const left = (): (keyof Chores)[] =>
      (keptUntil ? DURING_A_TRANSFER : AFTER_THE_END).filter(
        (chore) => !store.get("books")?.done.includes(chore),
      );
    await Promise.all(
      left().map(async (chore) => {
        if (chore === "archive") await this.#reporting;
        if (await this.#attempt(chore)) store.updateCharges(({ done }) => ({ done: [...done, chore] }));
      }),
    );

    const failures = store.get("books")?.failures ?? 0;
    for (const chore of failures < MOST_FAILURES ? [] : left().filter((each) => each !== "archive")) {
      log("chore.abandoned", { chore });
      store.updateCharges(({ done }) => ({ done: [...done, chore] }));
    }
    if (left().length > 0) {
      store.updateCharges(() => ({ failures: failures + 1 }));
      const retryAt = clock.now() + Math.min(1000 * 2 ** failures, LONGEST_WAIT_MS);
      store.wakeAt(Math.min(retryAt, keptUntil ?? retryAt));
      return false;
    }
    if (keptUntil) {
      store.wakeAt(keptUntil);
      return false;
    }
    for (const key of ["books", "terms", "context"] as const) store.delete(key);
    store.clear("posting:");
    store.clearWords();
    return true;
  }

  /** A chore that keeps failing does not keep the transcript past its time. */
  async #expireTranscript(): Promise<void> {
    const { store, clock, eraseTranscript } = this.#ports;
    const at = store.get("expiry")?.at;
    if (at === undefined || at > clock.now()) return;
    store.updateCharges(() => ({ transcriptMs: undefined }));
    store.clearWords();
    await eraseTranscript();
    store.delete("expiry");
  }

  async #retire(): Promise<void> {
    const { store, clock } = this.#ports;
    const claim = store.get("claim");
    const keyAt = claim && claim.until + MARGIN_MS > clock.now() ? claim.until + MARGIN_MS : undefined;
    const next = Math.min(...[store.get("expiry")?.at ?? [], keyAt ?? []].flat());
    if (Number.isFinite(next)) store.wakeAt(next);
    else await store.erase();
  }
}
