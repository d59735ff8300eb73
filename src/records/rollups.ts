// Charges, added up by the minute, hour and day. The roll-ups hold the charges from `rolled_from` up to `rolled_until`,
// and a report reads the others singly. Both times move outwards in batches, so that many charges share each write.
import { COUNTS } from "../billing/counts.ts";

/** The widths of a report's buckets, in seconds, widest first. */
export const WIDTHS = { "1d": 86_400, "1h": 3600, "1m": 60 } as const;

/** By the minute, a user's totals would be nearly as many rows as the charges are. */
export const ROLLUP_WIDTHS = { all: Object.values(WIDTHS), byUser: [WIDTHS["1d"], WIDTHS["1h"]] };

/** The columns of `relay_usage`, in their order. */
export const USAGE_COLUMNS: readonly string[] = [
  ...["at", "session_id", "seq", "profile", "user_id", "kind", "model", "cost", "estimated"],
  ...COUNTS,
];

/** What a roll-up adds up, each with what one charge adds to it. */
export const SUMS: Readonly<Record<string, string>> = {
  charges: "1",
  cost: "coalesce(cost, 0)",
  unpriced: "cost IS NULL",
  ...Object.fromEntries(COUNTS.map((name) => [name, name])),
};

/** Ends an INSERT into `relay_rollups`. */
export const ADDING: string = `ON CONFLICT DO UPDATE SET ${Object.keys(SUMS).map((name) => `${name} = ${name} + excluded.${name}`)}`;

/** Falls to 0 as the charges of format 1 are added. */
export const ROLLED_FROM = "(SELECT rolled_from FROM relay_progress)";
export const ROLLED_UNTIL = "(SELECT rolled_until FROM relay_progress)";

/** The SQL for whether a charge of this time belongs in the roll-ups already. */
export function isRolledUp(at: string): string {
  return `(SELECT ${at} >= rolled_from AND ${at} < rolled_until FROM relay_progress)`;
}

const LEVELS = [
  ...ROLLUP_WIDTHS.all.map((width) => `(0, ${width})`),
  ...ROLLUP_WIDTHS.byUser.map((width) => `(1, ${width})`),
];

/** Adds the charges that a SELECT gives, or takes them away. Those that share a row are merged first. */
export function rollUp(charges: string, sign: "+" | "-" = "+"): string {
  const byMinute = `SELECT at / 60000 * 60 AS minute, coalesce(user_id, '') AS user, profile, model, kind,
    ${Object.entries(SUMS).map(([name, term]) => `sum(${term}) AS ${name}`)} FROM (${charges}) GROUP BY 1, 2, 3, 4, 5`;
  return `INSERT INTO relay_rollups
    SELECT column1, column2, minute / column2 * column2, iif(column1, user, ''), profile, model, kind,
      ${Object.keys(SUMS).map((name) => `${sign}sum(${name})`)}
    FROM (${byMinute}) CROSS JOIN (VALUES ${LEVELS}) WHERE true GROUP BY 1, 2, 3, 4, 5, 6, 7 ${ADDING}`;
}

const rowOf = (row: "OLD" | "NEW"): string =>
  `SELECT ${USAGE_COLUMNS.map((name) => `${row}.${name} AS ${name}`)}`;

/** These follow a charge that comes late or loses its user, whichever release's code writes it. */
export const ROLLUP_TRIGGERS: readonly string[] = [
  `CREATE TRIGGER relay_usage_added AFTER INSERT ON relay_usage WHEN ${isRolledUp("NEW.at")}
    BEGIN ${rollUp(rowOf("NEW"))}; END`,
  `CREATE TRIGGER relay_usage_unlinked AFTER UPDATE OF user_id ON relay_usage
    WHEN OLD.user_id IS NOT NEW.user_id AND ${isRolledUp("OLD.at")}
    BEGIN
      ${rollUp(rowOf("NEW"))};
      ${rollUp(rowOf("OLD"), "-")};
      DELETE FROM relay_rollups WHERE by_user = 1 AND user_id = OLD.user_id AND charges <= 0
        AND width IN (${ROLLUP_WIDTHS.byUser}) AND at = OLD.at / 1000 / width * width;
    END`,
];

const STEP_STARTS_AT = `coalesce((
  SELECT at FROM relay_usage WHERE at < ${ROLLED_FROM} ORDER BY at DESC LIMIT 1 OFFSET ?1 - 1), 0)`;

/** Rolls up the newest of the charges before `rolled_from`, in one transaction. Returns whether any are left. */
export async function rollUpOlder(db: D1Database, charges = 5000): Promise<boolean> {
  const steps = [
    rollUp(`SELECT * FROM relay_usage WHERE at >= ${STEP_STARTS_AT} AND at < ${ROLLED_FROM}`),
    `UPDATE relay_progress SET rolled_from = ${STEP_STARTS_AT} WHERE rolled_from > 0 RETURNING rolled_from`,
  ];
  const [, moved] = await db.batch<{ rolled_from: number }>(
    steps.map((sql) => db.prepare(sql).bind(charges)),
  );
  return Boolean(moved?.results[0]?.rolled_from);
}

/**
 * Fewer charges than `least` cost a report next to nothing. A call writes every 30 seconds, so those within `lagMs` of
 * the newest wait for the other calls' charges of the same time.
 */
const NEWER_STEP = { least: 250, most: 100_000, lagMs: 45_000 };

/** Rolls up the oldest of the charges from `rolled_until` on, in one transaction. Returns whether more are due. */
export async function rollUpNewer(db: D1Database, step: Partial<typeof NEWER_STEP> = {}): Promise<boolean> {
  const { least, most, lagMs } = { ...NEWER_STEP, ...step };
  const due = db.prepare(`SELECT count(*) AS charges, max(at) + 1 AS until FROM (
    SELECT at FROM relay_usage WHERE at >= ${ROLLED_UNTIL} AND at <= (SELECT max(at) FROM relay_usage) - ?
    ORDER BY at LIMIT ?)`);
  const [found] = (await due.bind(lagMs, most).all<{ charges: number; until: number }>()).results;
  if (!found || found.charges < least) return false;
  const steps = [
    rollUp(`SELECT * FROM relay_usage WHERE at >= ${ROLLED_UNTIL} AND at < ?`),
    "UPDATE relay_progress SET rolled_until = max(rolled_until, ?)",
  ];
  await db.batch(steps.map((sql) => db.prepare(sql).bind(found.until)));
  return found.charges === most;
}
