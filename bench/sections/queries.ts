// Shows, by D1's own count, that what a query reads depends on its range and not on the size of the tables.

import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { COUNTS } from "../../src/billing/counts.ts";
import { migrated } from "../../src/records/schema.ts";
import { listQuery, type SessionFilter } from "../../src/records/session-queries.ts";
import type { Query } from "../../src/records/sql.ts";
import { type UsageFilter, usageQuery } from "../../src/records/usage-query.ts";
import { compatibilityDate } from "../rig/compatibility.ts";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const START = Date.UTC(2026, 0);

/** A thousand sessions a day at any size, so that a range holds the same rows in each. */
const APART_MS = DAY_MS / 1000;
const SESSIONS_PER_WRITE = 25_000;

/** Every range has older rows on one side and newer ones on the other. */
const FROM = START + 40 * DAY_MS;

const NUMBERS = `WITH RECURSIVE numbers (n) AS (
  SELECT CAST(?1 AS INTEGER) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?2)`;
const [ID, AT] = ["printf('sess_%08x', n)", `${START} + n * ${APART_MS}`];
const PROFILE_AND_USER = "'profile_' || (n % 4), 'user_' || (n % 500)";

/** Each session has a response and a transcription, and one in 200 is live. No query looks inside `record`. */
const FILL = [
  `${NUMBERS} INSERT INTO relay_sessions SELECT ${ID}, 1, ${AT}, n % 200 = 0, ${PROFILE_AND_USER}, '{}' FROM numbers`,
  `${NUMBERS} INSERT INTO relay_usage
    SELECT ${AT} + key, ${ID}, key, ${PROFILE_AND_USER}, value, 'model_' || key, 1000, 0, ${COUNTS.map(() => 1)}
    FROM numbers CROSS JOIN json_each('["response", "audio"]')`,
];

interface Case {
  query: Query;
  /** Counts the rows of its range. */
  range: string;
}

function usage(ms: number, more: Partial<UsageFilter>): Case {
  const to = FROM + ms;
  return {
    query: usageQuery({
      from: FROM / 1000,
      to: to / 1000,
      width: 86_400,
      groupBy: [],
      only: {},
      limit: 20_001,
      ...more,
    }),
    range: `relay_usage WHERE at >= ${FROM} AND at < ${to}`,
  };
}

function list(more: Partial<SessionFilter>): Case {
  const before = { startedAt: FROM + 7 * DAY_MS, id: "" };
  return {
    query: listQuery({ from: FROM, before, limit: 51, ...more }),
    range: `relay_sessions WHERE started_at >= ${FROM} AND started_at < ${before.startedAt}`,
  };
}

const CASES: Readonly<Record<string, Case>> = {
  "usage, an hour by the minute": usage(HOUR_MS, { kind: "response", width: 60 }),
  "usage, a week by user": usage(7 * DAY_MS, { kind: "response", groupBy: ["user_id"] }),
  "usage, a week of one user": usage(7 * DAY_MS, { kind: "response", only: { user_id: ["user_7"] } }),
  "costs, 30 days by model": usage(30 * DAY_MS, { groupBy: ["model"] }),
  "list, a page of a week": list({}),
  "list, a page of one profile": list({ profile: "profile_1" }),
  "list, a week of one user": list({ user: "user_7" }),
  "list, a week's live sessions": list({ status: "live" }),
};

export interface QueryFigure {
  query: string;
  sessions: number;
  rowsInRange: number;
  /** D1 counts a row again when it is sorted into its group, or looked up in a filter's list. */
  rowsRead: number;
  rowsReturned: number;
}

async function measure(db: D1Database, sessions: number): Promise<QueryFigure[]> {
  const figures: QueryFigure[] = [];
  for (const [name, { query, range }] of Object.entries(CASES)) {
    const rowsInRange = Number(await db.prepare(`SELECT count(*) AS n FROM ${range}`).first("n"));
    const statement = db.prepare(query.sql).bind(...query.values);
    const { meta, results } = await statement.all();
    figures.push({
      query: name,
      sessions,
      rowsInRange,
      rowsRead: meta.rows_read,
      rowsReturned: results.length,
    });
  }
  return figures;
}

/** Grows one database through `sizes`, of 100,000 or more. Throws if a query reads more as it grows. */
export async function benchQueries(sizes: readonly number[] = [100_000, 1_000_000]): Promise<QueryFigure[]> {
  const miniflare = new Miniflare({
    ...convertV4MiniflareOptions({
      modules: true,
      script: "export default {}",
      compatibilityDate,
      d1Databases: ["RELAY_DB"],
      host: "127.0.0.1",
      cf: false,
    }),
    enableDevRegistry: false,
  });
  try {
    const { RELAY_DB } = await miniflare.getBindings<{ RELAY_DB: D1Database }>();
    const db = await migrated(RELAY_DB);
    const figures: QueryFigure[] = [];
    let filled = 0;
    for (const size of sizes) {
      while (filled < size) {
        const next = Math.min(size, filled + SESSIONS_PER_WRITE);
        await db.batch(FILL.map((sql) => db.prepare(sql).bind(filled, next)));
        filled = next;
      }
      figures.push(...(await measure(db, size)));
    }
    for (const { query, rowsRead, sessions } of figures) {
      if (rowsRead !== figures.find((first) => first.query === query)?.rowsRead)
        throw new Error(`"${query}" reads more at ${sessions} sessions: ${rowsRead} rows.`);
    }
    return figures;
  } finally {
    await miniflare.dispose();
  }
}
