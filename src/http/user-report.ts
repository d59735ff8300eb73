import * as z from "zod";
import { toUsd } from "../billing/cost.ts";
import { invalidValue } from "../protocol/check.ts";
import { topUsers } from "../records/usage-query.ts";
import { listLimit, readQuery } from "./query.ts";
import { checkRange, unixSeconds } from "./query-time.ts";

const DAY_SECONDS = 86_400;
const MOST_DAYS = 366;

const userQuery = z.strictObject({
  start_time: unixSeconds,
  end_time: unixSeconds.optional(),
  limit: listLimit,
});

/** Who spent most in a range, and how many users had any usage in it. */
export async function userReport(request: Request, db: D1Database): Promise<object> {
  const endOfToday = (Math.floor(Date.now() / 1000 / DAY_SECONDS) + 1) * DAY_SECONDS;
  const query = readQuery(request, userQuery);
  const { start_time: from, end_time: to = endOfToday, limit } = query;
  checkRange(query);
  if (to - from > MOST_DAYS * DAY_SECONDS)
    throw invalidValue("start_time", `the range has over ${MOST_DAYS} days`);
  const rows = await topUsers(db, { from, to, width: DAY_SECONDS }, limit);
  return {
    object: "list",
    data: rows.map(({ user_id, cost }) => ({
      object: "relay.user",
      id: user_id || null,
      cost_usd: toUsd(cost),
    })),
    num_users: rows[0]?.users ?? 0,
  };
}
