import type { TranscriptItem } from "../config/summary.ts";
import { databaseOf, type RecordsEnv } from "./bindings.ts";
import { getFrom } from "./bucket.ts";
import type { SessionRecord } from "./record.ts";
import { type Query, rowsOf } from "./sql.ts";

/** Times are in milliseconds. */
export interface SessionFilter {
  user?: string;
  profile?: string;
  status?: "live" | "ended";
  from: number;
  /** The last session of the page before, or the end of the range with an empty id. */
  before: { startedAt: number; id: string };
  limit: number;
}

/** Newest first. The index is named, because SQLite would otherwise guess without statistics. */
export function listQuery({ user, profile, status, from, before, limit }: SessionFilter): Query {
  const filters = Object.entries({ user_id: user, profile }).filter(([, value]) => value !== undefined);
  const index =
    status === "live"
      ? "live"
      : user !== undefined
        ? "by_user"
        : profile !== undefined
          ? "by_profile"
          : "by_time";
  const conditions = filters.map(([column]) => `AND ${column} = ?`);
  if (status) conditions.push(`AND live = ${status === "live" ? 1 : 0}`);
  return {
    sql: `SELECT record FROM relay_sessions INDEXED BY relay_sessions_${index}
      WHERE started_at >= ? AND (started_at, id) < (?, ?) ${conditions.join(" ")}
      ORDER BY started_at DESC, id DESC LIMIT ?`,
    values: [from, before.startedAt, before.id, ...filters.map(([, value]) => value), limit],
  };
}

export async function listSessions(db: D1Database, filter: SessionFilter): Promise<SessionRecord[]> {
  return (await rowsOf<{ record: string }>(db, listQuery(filter))).map(({ record }) => JSON.parse(record));
}

/** A session that has expired from the database is in the bucket, if there is one. */
export async function findRecord(env: RecordsEnv, id: string): Promise<SessionRecord | undefined> {
  const sql = "SELECT record FROM relay_sessions WHERE id = ?";
  const [row] = await rowsOf<{ record: string }>(databaseOf(env), { sql, values: [id] });
  return row ? JSON.parse(row.record) : getFrom(env.RELAY_BUCKET, "sessions", id);
}

/** A transcript past its time is not shown, even if the alarm that deletes it is late. */
export async function findTranscript(
  env: RecordsEnv,
  id: string,
  now: number,
): Promise<TranscriptItem[] | undefined> {
  const sql = "SELECT items FROM relay_transcripts WHERE session_id = ? AND expires_at > ?";
  const [row] = await rowsOf<{ items: string }>(databaseOf(env), { sql, values: [id, now] });
  if (row) return JSON.parse(row.items);
  const kept = await getFrom(env.RELAY_BUCKET, "transcripts", id);
  return kept && kept.expiresAt > now ? kept.items : undefined;
}
