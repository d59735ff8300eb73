// Cloudflare bills each row that is written, and an index entry as one more. So a renewal writes only to `live_leases`,
// which has no index, and its row also carries the day's total. `leases` and `days` are written when a lease is over.
import { DAY_MS } from "../protocol/clock.ts";
import type { Sql } from "./schema.ts";

/** Longer than a session's object goes on retrying, so that a repeated report is still known for one. */
export const MEMORY_MS: number = 10 * DAY_MS;

/** Each release deletes at most this many leases that are past remembering. */
const FORGOTTEN_AT_ONCE = 16;

/** Finding the expired leases reads all the live ones, so after reading this many it waits a millisecond. */
const SWEPT_PER_MS = 100;

export type LeaseRow = Record<"spent" | "ceiling" | "ended" | "expires_at", number>;

/** What all sessions have spent today, the number of live leases, and what those hold besides. */
export type Totals = Record<"spent" | "live" | "held", number>;

type Day = Record<"day" | "spent", number>;

/** Format 1 kept live leases in `leases` too. */
const LIVE = `
  SELECT session, spent, ceiling, 0 AS ended, expires_at FROM live_leases
  UNION ALL SELECT session, spent, ceiling, ended, expires_at FROM leases
    WHERE expires_at > ? AND NOT ended AND session NOT IN (SELECT session FROM live_leases)
  ORDER BY expires_at`;

const LATEST_DAY = `
  SELECT day, spent FROM days UNION ALL SELECT day, day_spent FROM live_leases ORDER BY 1 DESC, 2 DESC LIMIT 1`;

const heldBy = (lease: LeaseRow | undefined): number =>
  lease ? Math.max(0, lease.ceiling - lease.spent) : 0;

/** A quota's leases and its spend. The live leases are read once and kept added up, so no request reads them all. */
export class StoredLeases {
  readonly #sql: Sql;
  readonly #dayOf: (now: number) => number;
  /** In the order in which they were renewed. */
  readonly #live = new Map<string, LeaseRow>();
  #held = 0;
  /** When to look for expired leases. Until then they are held, which errs on the safe side. */
  #sweepAt = Number.POSITIVE_INFINITY;
  #lastExpiry: number;
  #latestDay: Day;

  /** Unless `isDaily`, it keeps one total for all time, as day 0. */
  constructor(sql: Sql, isDaily: boolean, now: number) {
    this.#sql = sql;
    this.#dayOf = (now) => (isDaily ? Math.floor(now / DAY_MS) : 0);
    this.#latestDay = sql.exec<Day>(LATEST_DAY).toArray()[0] ?? { day: 0, spent: 0 };
    const [last] = sql.exec<{ at: number }>("SELECT max(expires_at) AS at FROM leases").toArray();
    this.#lastExpiry = last?.at ?? 0;
    for (const { session, ...lease } of sql.exec<LeaseRow & { session: string }>(LIVE, now).toArray())
      this.#hold(session, lease);
  }

  /** No lease ends after this. */
  get lastExpiry(): number {
    return this.#lastExpiry;
  }

  /** The live sessions that were renewed longest ago. */
  stalest(count: number): string[] {
    const sessions: string[] = [];
    for (const session of this.#live.keys()) if (sessions.push(session) === count) break;
    return sessions;
  }

  totals(now: number): Totals {
    if (this.#sweepAt <= now) {
      let first = Number.POSITIVE_INFINITY;
      for (const [session, lease] of this.#live)
        if (lease.expires_at <= now) this.#close(session, lease, this.#latestDay);
        else first = Math.min(first, lease.expires_at);
      this.#sweepAt = Math.max(first, now + this.#live.size / SWEPT_PER_MS);
    }
    return { spent: this.#today(now).spent, live: this.#live.size, held: this.#held };
  }

  /** Adds what a session has spent since its last report, and lets `decide` change its lease, given the others'. */
  change<Reply>(
    session: string,
    spent: number,
    now: number,
    decide: (own: LeaseRow, others: Totals) => Reply,
  ): Reply {
    const { live, held } = this.totals(now);
    const current = this.#live.get(session);
    const before = current ?? this.#closed(session) ?? { spent: 0, ceiling: 0, ended: 0, expires_at: now };
    const own = { ...before, spent: Math.max(spent, before.spent) };
    const today = this.#today(now);
    today.spent += own.spent - before.spent;

    const reply = decide(own, {
      spent: today.spent,
      live: live - (current ? 1 : 0),
      held: held - heldBy(current),
    });
    if (own.ended || own.expires_at <= now) this.#close(session, own, today);
    else this.#renew(session, own, today);
    this.#latestDay = today;
    return reply;
  }

  forgetOld(now: number): void {
    const old = "SELECT session FROM leases WHERE expires_at < ? LIMIT ?";
    this.#sql.exec(`DELETE FROM leases WHERE session IN (${old})`, now - MEMORY_MS, FORGOTTEN_AT_ONCE);
    this.#sql.exec("DELETE FROM days WHERE day < ?", this.#dayOf(now) - 1);
  }

  /** A clock that steps back across midnight does not bring yesterday back. */
  #today(now: number): Day {
    const day = this.#dayOf(now);
    return day > this.#latestDay.day ? { day, spent: 0 } : { ...this.#latestDay };
  }

  #closed(session: string): LeaseRow | undefined {
    const query = "SELECT spent, ceiling, ended, expires_at FROM leases WHERE session = ?";
    return this.#sql.exec<LeaseRow>(query, session).toArray()[0];
  }

  #renew(session: string, lease: LeaseRow, today: Day): void {
    const row = [session, lease.spent, lease.ceiling, lease.expires_at, today.day, today.spent];
    this.#sql.exec("INSERT OR REPLACE INTO live_leases VALUES (?, ?, ?, ?, ?, ?)", ...row);
    this.#letGo(session);
    this.#hold(session, lease);
  }

  #close(session: string, lease: LeaseRow, today: Day): void {
    const raise = "ON CONFLICT DO UPDATE SET spent = excluded.spent WHERE excluded.spent > spent";
    this.#sql.exec(`INSERT INTO days VALUES (?, ?) ${raise}`, today.day, today.spent);
    const row = [session, lease.spent, lease.ceiling, lease.expires_at, lease.ended];
    this.#sql.exec("INSERT OR REPLACE INTO leases VALUES (?, ?, ?, ?, ?)", ...row);
    this.#sql.exec("DELETE FROM live_leases WHERE session = ?", session);
    this.#letGo(session);
    this.#lastExpiry = Math.max(this.#lastExpiry, lease.expires_at);
  }

  #hold(session: string, lease: LeaseRow): void {
    this.#live.set(session, lease);
    this.#held += heldBy(lease);
    this.#sweepAt = Math.min(this.#sweepAt, lease.expires_at);
    this.#lastExpiry = Math.max(this.#lastExpiry, lease.expires_at);
  }

  #letGo(session: string): void {
    this.#held -= heldBy(this.#live.get(session));
    this.#live.delete(session);
  }
}
