import type { Charge, Counts } from "../billing/counts.ts";
import { invalidValue } from "../protocol/check.ts";
import { ROLLED_FROM, ROLLED_UNTIL, ROLLUP_WIDTHS, SUMS } from "./rollups.ts";
import { type Query, rowsOf } from "./sql.ts";

export type Dimension = "user_id" | "model" | "profile";

/** Times are in seconds. */
export interface UsageRange {
  from: number;
  to: number;
  /** That of a bucket. No wider roll-up is read. */
  width: number;
}

export interface UsageFilter extends UsageRange {
  kind?: Charge["kind"];
  groupBy: readonly Dimension[];
  only: Partial<Record<Dimension, readonly string[]>>;
  /** The bucket and the groups of the last result on the page before. */
  after?: readonly (number | string)[];
  limit: number;
}

/** `bucket` is its start. An empty `user_id` is no user. */
export type UsageRow = Counts &
  Partial<Record<Dimension, string>> &
  Record<"bucket" | "cost" | "unpriced", number>;

/** How many of the users' roll-ups one page may read, unless its first bucket alone has more. */
const MOST_READ = 100_000;

const TOTALS = Object.keys(SUMS).map((name) => `sum(${name}) AS ${name}`);

export function isByUser({ groupBy, only }: Pick<UsageFilter, "groupBy" | "only">): boolean {
  return groupBy.includes("user_id") || Boolean(only.user_id?.length);
}

/** Covers a range with the fewest roll-ups. What is left at its ends is read from single charges. */
function piecesOf({ from, to, width }: UsageRange, byUser: boolean): Record<"cells" | "ends", number[][]> {
  const widths = ROLLUP_WIDTHS[byUser ? "byUser" : "all"].filter((each) => each <= width);
  const finest = widths.at(-1);
  const pieces: Record<"cells" | "ends", number[][]> = { cells: [], ends: [] };
  for (let at = from, next = to; at < to; at = next) {
    const fitting = widths.find((each) => at % each === 0 && at + each <= to);
    next = fitting ? at + fitting : Math.min(to, finest ? at - (at % finest) + finest : to);
    if (fitting) pieces.cells.push([fitting, at]);
    else pieces.ends.push([at * 1000, next * 1000]);
  }
  return pieces;
}

/** Every charge of a range, once: in a roll-up, or by itself if it is at an end or is not rolled up yet. */
function chargesIn(range: UsageRange, byUser: boolean, conditions = ""): Query {
  const { cells, ends } = piecesOf(range, byUser);
  return {
    sql: `SELECT at, user_id, profile, model, ${Object.keys(SUMS)}
      FROM json_each(?1) AS cell CROSS JOIN relay_rollups
      WHERE by_user = ${Number(byUser)} AND width = cell.value ->> 0 AND at = cell.value ->> 1 ${conditions}
      UNION ALL SELECT at / 1000, coalesce(user_id, ''), profile, model, ${Object.values(SUMS)}
      FROM (
        SELECT max(value ->> 0, ${ROLLED_FROM}) AS since, min(value ->> 1, ${ROLLED_UNTIL}) AS until FROM json_each(?2)
        UNION ALL SELECT ?3, min(?4, ${ROLLED_FROM})
        UNION ALL SELECT max(?3, ${ROLLED_UNTIL}), ?4
      ) CROSS JOIN relay_usage WHERE at >= since AND at < until ${conditions}`,
    values: [JSON.stringify(cells), JSON.stringify(ends), range.from * 1000, range.to * 1000],
  };
}

/** Only names from this module's own types reach the SQL. Every value is a parameter. */
export function usageQuery(filter: UsageFilter): Query {
  const { kind, width, groupBy, only, after, limit } = filter;
  const lists = Object.entries({ ...only, kind: kind && [kind] }).filter(([, values]) => values?.length);
  const conditions = lists.map(
    ([column], index) => `AND ${column} IN (SELECT value FROM json_each(?${index + 5}))`,
  );
  const { sql, values } = chargesIn(filter, isByUser(filter), conditions.join(" "));
  const groups = ["bucket", ...groupBy];
  return {
    sql: `WITH charges AS (${sql}) SELECT at / CAST(? AS INTEGER) * ? AS ${groups}, ${TOTALS} FROM charges
      ${after ? `WHERE (${groups}) > (${groups.map(() => "?")})` : ""} GROUP BY ${groups} ORDER BY ${groups} LIMIT ?`,
    values: [
      ...values,
      ...lists.map(([, list]) => JSON.stringify(list)),
      width,
      width,
      ...(after ?? []),
      limit,
    ],
  };
}

/** Where single charges have expired, each end of a range moves back to the start of the roll-up that it is in. */
export async function answerable(db: D1Database, range: UsageRange, byUser: boolean): Promise<UsageRange> {
  const [{ expired_before = 0 } = {}] = await rowsOf<{ expired_before: number }>(db, {
    sql: "SELECT expired_before FROM relay_progress",
    values: [],
  });
  const finest = Math.min(...ROLLUP_WIDTHS[byUser ? "byUser" : "all"]);
  if (range.width < finest && range.from * 1000 < expired_before)
    throw invalidValue("bucket_width", "that far back, a user's usage is kept only by the hour and the day");
  const moved = (at: number): number =>
    (at - (at % finest)) * 1000 < expired_before ? at - (at % finest) : at;
  return range.width < finest ? range : { ...range, from: moved(range.from), to: moved(range.to) };
}

/** Where a page that has every user should end, so that its query stays short. */
export async function pageEnd(db: D1Database, { from, to, width }: UsageRange): Promise<number> {
  const first = from - (from % width);
  const [crowded] = await rowsOf<{ at: number }>(db, {
    sql: `SELECT at FROM relay_rollups WHERE by_user = 1 AND width = ? AND at >= ? AND at < ?
      ORDER BY at LIMIT 1 OFFSET ${MOST_READ}`,
    values: [width, first, to],
  });
  return crowded ? Math.min(to, Math.max(first + width, crowded.at)) : to;
}

export type Spender = { user_id: string; cost: number; users: number };

/** Those who spent most come first. Each row has the number of all the users. */
export async function topUsers(db: D1Database, range: UsageRange, limit: number): Promise<Spender[]> {
  const { sql, values } = chargesIn(await answerable(db, range, true), true);
  return rowsOf(db, {
    sql: `SELECT user_id, sum(cost) AS cost, sum(user_id != '') OVER () AS users
      FROM (${sql}) GROUP BY user_id ORDER BY 2 DESC, 1 LIMIT ?`,
    values: [...values, limit],
  });
}
