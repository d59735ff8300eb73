import { limitsUser } from "../config/budgets.ts";
import type { Plan, Terms } from "../config/plan.ts";
import { RelayError } from "../protocol/errors.ts";

/** The budgets that calls share, and so lease. */
export type SharedBudget = "userDailyUsd" | "profileDailyUsd";

/** How much a session would like to hold beyond what it needs now. */
export interface Slices {
  want: number;
  /** One response's worst case. If its share is smaller than this, it takes only `least`, for its audio. */
  useful?: number;
  least?: number;
}

/**
 * A session's report, and its wish to spend more. Sums are its totals so far, so a repeat changes nothing.
 * What is optional is left out by a call that was started by an earlier release.
 */
export interface LeaseRequest extends Slices {
  session: string;
  spent: number;
  /** The total that must be inside the budget. */
  need: number;
  /** That total with its dearest response, which may pass the budget. */
  reach?: number;
  /** The total that it may reach already, whatever the answer is. */
  keep?: number;
  dailyLimit: number | null;
  concurrent: number | null;
  ttlMs: number;
  /** The end of that time by the session's own clock, which also puts its requests in order. */
  expiresAt?: number;
}

export type LeaseReply =
  // `live` names some of the sessions that hold the user's places.
  | { admitted: false; live?: string[] }
  | {
      admitted: true;
      /** The most that `need` may be without asking again. If it is less than was asked, the answer is no. */
      ceiling: number;
      /** The same for `reach`, and how much of that is to spare. */
      reach?: number;
      slice?: number;
      /** What nobody has spent today, and the part of that which nobody has leased. */
      unspent: number;
      unleased: number;
    };

const UNAVAILABLE = "The relay cannot check its limits just now.";

export function quotaUnavailable(): RelayError {
  return new RelayError("quota_unavailable", UNAVAILABLE);
}

/** Asking an overloaded object again would only add to its load. */
export class QuotaOverloaded extends RelayError {
  constructor() {
    super("quota_unavailable", UNAVAILABLE);
  }
}

/** Where a call takes its leases. `name` is one of `quotaNames`. */
export interface Lender {
  lease(name: string, request: LeaseRequest): Promise<LeaseReply>;
}

/** Keys that name neither a user nor an address share one quota, so that forgetting `user` lifts no limit. */
export function userQuotaName({ user, address }: Terms): string {
  if (user !== undefined) return `user:${user}`;
  return address ? `address:${address}` : "anonymous";
}

/** An id is random, so its digits spread the sessions evenly over the shards. */
function profileQuotaName({ name, limits }: Plan["profile"], session: string): string {
  const spread = [...session].reduce((sum, digit) => (sum * 31 + digit.charCodeAt(0)) % 1_000_003, 0);
  return `${limits.profileShards > 1 ? `shard:${spread % limits.profileShards}:` : ""}profile:${name}`;
}

/** The name of the profile's own object, if this is the name of one of its shards. */
export function parentOf(name: string): string | undefined {
  return /^shard:\d+:(.*)$/s.exec(name)?.[1];
}

/** The objects that a session answers to. */
export function quotaNames({ profile, terms }: Plan, session: string): Partial<Record<SharedBudget, string>> {
  return {
    ...(limitsUser(profile.limits) && { userDailyUsd: userQuotaName(terms) }),
    ...(Number.isFinite(profile.limits.profileDailyUsd) && {
      profileDailyUsd: profileQuotaName(profile, session),
    }),
  };
}
