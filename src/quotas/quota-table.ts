import type { LeaseReply, LeaseRequest } from "../billing/lease-terms.ts";
import { SCHEMA, type Sql } from "./schema.ts";
import { StoredLeases, type Totals } from "./stored-leases.ts";

/** What a shard may lend, as totals that include all that its calls have ever spent. */
export interface Funds {
  /** The most that is inside the budget, and the most with the one response that may pass it. */
  need: number;
  total: number;
  /** The total at which the day's budget would be used up. */
  limit: number;
}

/** How many of a user's calls a new one may ask to give way. */
const NAMED_SESSIONS = 8;

/** A slice shrinks as the budget or the crowd calls for it, so that calls which are idle hold little of it. */
function sliceOf({ want, useful, least = want }: LeaseRequest, free: number, others: number): number {
  const share = Math.floor(free / (2 * others + 8));
  if (useful !== undefined && share >= useful) return Math.min(want, share);
  return Math.min(least, Math.ceil(free / (2 * others + 2)));
}

/** One user's or one profile's spend by the UTC day, and the slices of it that live sessions hold. */
export class QuotaTable {
  readonly #sql: Sql;
  readonly #role: "quota" | "shard";
  #leases: StoredLeases | undefined;

  /** A shard leaves the days to the profile's object. */
  constructor(sql: Sql, role: "quota" | "shard" = "quota") {
    this.#sql = sql;
    this.#role = role;
    sql.exec(SCHEMA);
  }

  /** A shard lends from its `funds`, and any other object from the day's budget. */
  lease(request: LeaseRequest, now: number, funds?: Funds): LeaseReply {
    const { session, spent, need, reach = need, keep = spent, dailyLimit, concurrent, ttlMs } = request;
    const { expiresAt = now + ttlMs } = request;
    const leases = this.#leasesAt(now);
    return leases.change(session, spent, now, (own, { spent: used, live, held }) => {
      if (own.ended) return { admitted: false };
      if (own.expires_at <= now && live >= (concurrent ?? Number.POSITIVE_INFINITY))
        return { admitted: false, live: leases.stalest(NAMED_SESSIONS) };

      const unspent = Math.max(0, (funds?.limit ?? dailyLimit ?? 0) - used);
      // What is left of a shard's funds must also hold the response that may pass the budget.
      const room = (funds?.total ?? Number.POSITIVE_INFINITY) - used - held - (reach - spent);
      const inBudget = Math.max(0, (funds ? funds.need - used : unspent) - held);
      const available = room < 0 ? 0 : inBudget;
      const free = available - (need - spent);
      const slice = free < 0 ? 0 : Math.max(0, Math.min(room, sliceOf(request, free, live)));
      // A request that a later one has overtaken, after a restart or a timeout, gives nothing back.
      const isLate = request.expiresAt !== undefined && expiresAt < own.expires_at;
      const ceiling = Math.max(keep, isLate ? own.ceiling : 0, free < 0 ? spent : reach + slice);
      // A session that has to wait keeps its place, and one that has nothing to wait for takes none.
      if (dailyLimit === null || unspent > 0)
        Object.assign(own, { ceiling, expires_at: isLate ? own.expires_at : expiresAt });
      const unleased = Math.max(0, spent + available - ceiling);
      const inside = free < 0 ? spent + available : Math.min(ceiling, spent + available);
      return { admitted: true, ceiling: inside, reach: ceiling, slice, unspent, unleased };
    });
  }

  release(session: string, spent: number, now: number): void {
    const leases = this.#leasesAt(now);
    leases.change(session, spent, now, (own) => Object.assign(own, { ended: 1, expires_at: now }));
    leases.forgetOld(now);
  }

  standing(now: number): Totals & { lastExpiry: number } {
    const leases = this.#leasesAt(now);
    return { ...leases.totals(now), lastExpiry: leases.lastExpiry };
  }

  /** A token bucket that holds a minute's worth. */
  takeMint(perMinute: number, now: number): boolean {
    const [last] = this.#sql.exec<{ tokens: number; at: number }>("SELECT tokens, at FROM mints").toArray();
    const tokens = last
      ? Math.min(perMinute, last.tokens + ((now - last.at) * perMinute) / 60_000)
      : perMinute;
    if (tokens >= 1) this.#sql.exec("INSERT OR REPLACE INTO mints VALUES (1, ?, ?)", tokens - 1, now);
    return tokens >= 1;
  }

  #leasesAt(now: number): StoredLeases {
    this.#leases ??= new StoredLeases(this.#sql, this.#role === "quota", now);
    return this.#leases;
  }
}
