// Ended calls, added up by the minute, hour and day. A report reads one row for each bucket, however many calls it had.
// Every time here is in seconds.
import { addTo, type Tally } from "../protocol/timing.ts";
import type { SessionRecord } from "./record.ts";
import { isRemoved } from "./removal.ts";
import { WIDTHS } from "./rollups.ts";
import { jsonRows, rowsOf } from "./sql.ts";

const MINUTES_KEPT_SECONDS = 7 * 86_400;

/** Far more keys than any relay's tools and waits make. */
const MOST_KEYS = 2000;

const ADD = `
  INSERT INTO relay_tallies SELECT width, at, json_group_object(key, total) FROM (
    SELECT width.value AS width, minute / width.value * width.value AS at, part AS key, sum(amount) AS total FROM (
      SELECT ended_at / 60 * 60 AS minute, key AS part, sum(value) AS amount
      FROM ${jsonRows(["id", "ended_at", "tally"])} AS call CROSS JOIN json_each(call.tally)
      WHERE NOT EXISTS (SELECT 1 FROM relay_sessions WHERE id = call.id AND live = 0) AND NOT ${isRemoved("call.id")}
      GROUP BY 1, 2
    ) CROSS JOIN json_each('[${Object.values(WIDTHS)}]') AS width
    GROUP BY 1, 2, 3) WHERE true GROUP BY 1, 2
  ON CONFLICT DO UPDATE SET tally = (
    SELECT json_group_object(key, total) FROM (
      SELECT key, sum(value) AS total
      FROM (SELECT key, value FROM json_each(tally) UNION ALL SELECT key, value FROM json_each(excluded.tally))
      GROUP BY key ORDER BY total DESC LIMIT ${MOST_KEYS}))`;

/** These go before the sessions' own rows, in one transaction. A session that is stored as ended has been counted. */
export function tallying(db: D1Database, records: readonly SessionRecord[]): D1PreparedStatement[] {
  const calls = records.flatMap(({ id, endedAt, endReason, timing }) => {
    if (endedAt === null) return [];
    const tally = { ...timing?.tally };
    addTo(tally, "end", endReason ?? "");
    return [[id, Math.floor(endedAt / 1000), tally] as const];
  });
  if (calls.length === 0) return [];
  const latest = Math.max(...calls.map(([, at]) => at));
  return [
    db.prepare(ADD).bind(JSON.stringify(calls)),
    db.prepare("DELETE FROM relay_tallies WHERE width = 60 AND at < ?").bind(latest - MINUTES_KEPT_SECONDS),
  ];
}

/** By the start of each bucket in which a call has ended. */
export async function readTallies(
  db: D1Database,
  width: number,
  from: number,
  to: number,
): Promise<Map<number, Tally>> {
  const rows = await rowsOf<{ at: number; tally: string }>(db, {
    sql: "SELECT at, tally FROM relay_tallies WHERE width = ? AND at >= ? AND at < ?",
    values: [width, from, to],
  });
  return new Map(rows.map(({ at, tally }) => [at, JSON.parse(tally)]));
}
