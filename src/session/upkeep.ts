import type { Log } from "../call/log.ts";
import type { Retention } from "../config/types.ts";
import { HOUR_MS } from "../protocol/clock.ts";
import type { RecordsEnv } from "../records/bindings.ts";
import { expireOldest } from "../records/retention.ts";
import { rollUpNewer, rollUpOlder } from "../records/rollups.ts";
import { migrated } from "../records/schema.ts";
import { reasonOf } from "../records/write-error.ts";
import { logFailedChore } from "./write-health.ts";

/** Between steps, so that calls get their turn at the database; after a failure; and before it is woken again. */
const PAUSE_MS = { step: 20, failure: 60_000, rest: 60_000 };

/** Whoever has a write left tries it at least once an hour. */
const FAILURE_SHOWS_MS = 2 * HOUR_MS;

interface State {
  v: 2;
  failures: Record<string, { reason: string; at: number }>;
}

/**
 * The work that belongs to no session: rolling up the charges, expiring old records, and knowing which
 * writes fail. One object of the session class does it, on its alarm, so it needs no binding and no cron trigger.
 */
export class Upkeep {
  readonly #storage: DurableObjectStorage;
  readonly #env: RecordsEnv;
  readonly #retention: Retention | undefined;
  readonly #log: Log;
  #wokenAt = 0;

  constructor(storage: DurableObjectStorage, env: RecordsEnv, retention: Retention | undefined, log: Log) {
    this.#storage = storage;
    this.#env = env;
    this.#retention = retention;
    this.#log = log;
  }

  static isIn(storage: DurableObjectStorage): boolean {
    return storage.kv.get("upkeep") !== undefined;
  }

  get #state(): State {
    return this.#storage.kv.get<State>("upkeep") ?? { v: 2, failures: {} };
  }

  /** A `reason` of `null` is a write that worked. */
  noteWrite(writer: string, reason: string | null): void {
    const { [writer]: before, ...failures } = this.#state.failures;
    if (reason) failures[writer] = { reason, at: Date.now() };
    if (reason || before) this.#store(failures);
  }

  failingWrites(): string[] {
    return Object.entries(this.#state.failures)
      .filter(([, { at }]) => at + FAILURE_SHOWS_MS > Date.now())
      .map(([writer, { reason }]) => `Writes fail for ${writer}: ${reason}.`);
  }

  /** Writes to the database, reports and the health check all lead here. It steps for them at most once a minute. */
  wake(): this {
    if (Date.now() < this.#wokenAt + PAUSE_MS.rest) return this;
    this.#wokenAt = Date.now();
    if (!Upkeep.isIn(this.#storage)) this.#store({});
    void this.#storage.setAlarm(Date.now());
    return this;
  }

  /** Each step is one transaction, and finds its place from the database alone, so any interruption is harmless. */
  async step(): Promise<void> {
    const retention = this.#retention;
    if (!this.#env.RELAY_DB) return;
    let waitMs = retention && Math.max(1000, Math.min(1, retention.days) * HOUR_MS);
    try {
      const db = await migrated(this.#env.RELAY_DB);
      // Expiry comes first, because it makes room in a database that is full.
      const sweep = { db, bucket: this.#env.RELAY_BUCKET, now: Date.now() };
      const more = [await expireOldest(sweep, retention), await rollUpNewer(db), await rollUpOlder(db)];
      if (more.includes(true)) waitMs = PAUSE_MS.step;
      this.noteWrite("upkeep", null);
    } catch (thrown) {
      waitMs = Math.min(waitMs ?? HOUR_MS, PAUSE_MS.failure);
      this.noteWrite("upkeep", reasonOf(thrown));
      logFailedChore(this.#log, { chore: "upkeep", reason: reasonOf(thrown) }, thrown);
    }
    if (waitMs) await this.#storage.setAlarm(Date.now() + waitMs);
  }

  #store(failures: State["failures"]): void {
    this.#storage.kv.put<State>("upkeep", { v: 2, failures });
  }
}
