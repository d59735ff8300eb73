import { databaseOf, type RecordsEnv } from "./bindings.ts";
import { deleteSession, deleteTranscript, hashOf, sessionIdsOf } from "./bucket.ts";
import type { SessionRecord } from "./record.ts";
import { erasing, MARK_MS, markErased } from "./removal.ts";
import { ADDING, ROLLED_UNTIL, SUMS } from "./rollups.ts";
import { migrated } from "./schema.ts";
import { findRecord } from "./session-queries.ts";
import { jsonRows, rowsOf } from "./sql.ts";

export async function eraseTranscript({ RELAY_DB, RELAY_BUCKET }: RecordsEnv, id: string): Promise<void> {
  if (RELAY_BUCKET) await deleteTranscript(RELAY_BUCKET, id);
  if (RELAY_DB)
    await rowsOf(RELAY_DB, { sql: "DELETE FROM relay_transcripts WHERE session_id = ?", values: [id] });
}

/** The bucket is cleared before the record that leads to it goes, and again for what was copied meanwhile. */
export async function eraseRecords(env: RecordsEnv, id: string, knownUser?: string): Promise<void> {
  const [db, record] = [await migrated(databaseOf(env)), await findRecord(env, id)];
  if (env.RELAY_BUCKET) await deleteTranscript(env.RELAY_BUCKET, id);
  await db.batch(erasing(db, id, record));
  if (env.RELAY_BUCKET) await deleteSession(env.RELAY_BUCKET, id, record?.user ?? knownUser);
}

/** Marks the user as erased, and returns the ids of up to `limit` sessions that they still have. */
export async function beginErasingUser(env: RecordsEnv, user: string, limit: number): Promise<string[]> {
  const db = await migrated(databaseOf(env));
  const [, stored] = await db.batch<{ id: string }>([
    markErased(db, await hashOf(user)),
    db.prepare("SELECT id FROM relay_sessions WHERE user_id = ? LIMIT ?").bind(user, limit),
  ]);
  const expired = env.RELAY_BUCKET ? await sessionIdsOf(env.RELAY_BUCKET, user, limit) : [];
  return [...new Set([...(stored?.results ?? []).map(({ id }) => id), ...expired])].slice(0, limit);
}

/** There is no index by user, so this looks the user up in each hour and day that has any usage. */
const USER_ROLLUPS = `FROM relay_rollups WHERE by_user = 1 AND user_id = ?
  AND (width, at) IN (SELECT width, at FROM relay_rollups WHERE by_user = 0 AND width > 60)`;

/** What is left of the user's usage, from sessions that have expired, goes to no user. */
export async function finishErasingUser(db: D1Database, user: string): Promise<void> {
  const steps = [
    `UPDATE relay_usage SET user_id = NULL WHERE at >= ${ROLLED_UNTIL} AND user_id = ?`,
    `INSERT INTO relay_rollups SELECT 1, width, at, '', profile, model, kind, ${Object.keys(SUMS)} ${USER_ROLLUPS} ${ADDING}`,
    `DELETE ${USER_ROLLUPS}`,
  ];
  await db.batch(steps.map((sql) => db.prepare(sql).bind(user)));
}

/** The ids of those sessions that had begun when their user was erased, and so were still in the queue. */
export async function missedByErasure(db: D1Database, records: readonly SessionRecord[]): Promise<string[]> {
  const given = await Promise.all(
    records.map(async ({ id, user, startedAt }) => [
      id,
      user && (await hashOf(user)),
      startedAt + MARK_MS.erased,
    ]),
  );
  const rows = await rowsOf<{ id: string }>(db, {
    sql: `SELECT DISTINCT given.id FROM ${jsonRows(["id", "hash", "until"])} AS given CROSS JOIN relay_removed AS mark
      WHERE mark.id = given.hash AND mark.until >= given.until`,
    values: [JSON.stringify(given)],
  });
  return rows.map(({ id }) => id);
}
