import type { Retention } from "../config/types.ts";
import { DAY_MS } from "../protocol/clock.ts";
import { deleteSession, putCharges, putIn, putSession, type UsageLine } from "./bucket.ts";
import type { SessionRecord } from "./record.ts";
import { GIVEN_CHARGES, MARK_MS, tagOf } from "./removal.ts";
import { isRolledUp, ROLLUP_WIDTHS, rollUp } from "./rollups.ts";
import { jsonRows, rowsOf } from "./sql.ts";

/** The most that one step removes. */
const STEP = { charges: 5000, sessions: 150, others: 1000 };

interface Sweep {
  db: D1Database;
  bucket: R2Bucket | undefined;
  now: number;
}

const LISTED = "(SELECT value FROM json_each(?1))";
const LISTED_CHARGES = `FROM relay_usage
  WHERE (at, session_id, seq) IN ${jsonRows(["at", "session_id", "seq"])}`;

/** As many as fit in one value of D1, whatever their users are called. */
const CHARGES_PER_VALUE = 1000;

/** Statements that roll up those of the listed charges that are not yet, even after their rows have been deleted. */
async function rollingUp(db: D1Database, keys: string): Promise<D1PreparedStatement[]> {
  const isDue = `AND NOT ${isRolledUp("at")}`;
  const rows = await rowsOf<object>(db, { sql: `SELECT * ${LISTED_CHARGES} ${isDue}`, values: [keys] });
  const parts = Map.groupBy(rows.map(Object.values), (_, index) => Math.floor(index / CHARGES_PER_VALUE));
  return Array.from(parts.values(), (part) =>
    db.prepare(rollUp(`${GIVEN_CHARGES} ${isDue}`)).bind(JSON.stringify(part)),
  );
}

/** Returns the time before which no charge is left. The roll-ups keep what they added up to. */
async function expireCharges({ db, bucket, now }: Sweep, before: number): Promise<number> {
  const rows = await rowsOf<UsageLine>(db, {
    sql: "SELECT * FROM relay_usage WHERE at < ? ORDER BY at, session_id, seq LIMIT ?",
    values: [before, STEP.charges],
  });
  const [first, last] = [rows[0], rows.at(-1)];
  if (!first || !last) return before;
  if (bucket) await putCharges(bucket, first, rows);
  const keys = JSON.stringify(rows.map(({ at, session_id, seq }) => [at, session_id, seq]));
  const tags = rows.map(({ session_id, seq }) => tagOf(session_id, seq)).join("");
  await db.batch([
    // First, because a full database has no room for the rest until then.
    db.prepare(`DELETE ${LISTED_CHARGES}`).bind(keys),
    ...(await rollingUp(db, keys)),
    db
      .prepare("INSERT INTO relay_expired VALUES (?, ?, ?, ?)")
      .bind(first.at, last.at, now + MARK_MS.expired, tags),
    db.prepare("UPDATE relay_progress SET expired_before = max(expired_before, ? + 1)").bind(last.at),
  ]);
  return rows.length < STEP.charges ? before : last.at;
}

/** One at a time, since each may be a megabyte. These were written before the bucket was bound. */
async function moveTranscripts({ db, now }: Sweep, bucket: R2Bucket, ids: string): Promise<void> {
  const kept = await rowsOf<{ session_id: string; expires_at: number }>(db, {
    sql: `SELECT session_id, expires_at FROM relay_transcripts WHERE session_id IN ${LISTED} AND expires_at > ?2`,
    values: [ids, now],
  });
  for (const { session_id, expires_at } of kept) {
    const sql = "SELECT items FROM relay_transcripts WHERE session_id = ?";
    for (const { items } of await rowsOf<{ items: string }>(db, { sql, values: [session_id] }))
      await putIn(bucket, "transcripts", session_id, { items: JSON.parse(items), expiresAt: expires_at });
  }
}

/** Returns whether more may be due. */
async function expireSessions(sweep: Sweep, before: number): Promise<boolean> {
  const { db, bucket, now } = sweep;
  const rows = await rowsOf<{ record: string }>(db, {
    sql: `SELECT record FROM relay_sessions INDEXED BY relay_sessions_by_time
      WHERE started_at < ?1 AND live = 0 AND record ->> 'endedAt' < ?1 ORDER BY started_at LIMIT ?2`,
    values: [before, STEP.sessions],
  });
  if (rows.length === 0) return false;
  const records = rows.map(({ record }): SessionRecord => JSON.parse(record));
  const ids = JSON.stringify(records.map(({ id }) => id));
  if (bucket) {
    await Promise.all(records.map((record) => putSession(bucket, record)));
    await moveTranscripts(sweep, bucket, ids);
  }
  const results = await db.batch<{ id: string }>([
    db.prepare(`DELETE FROM relay_sessions WHERE id IN ${LISTED}`).bind(ids),
    db.prepare(`DELETE FROM relay_transcripts WHERE session_id IN ${LISTED}`).bind(ids),
    db
      .prepare("INSERT OR IGNORE INTO relay_removed SELECT value, 0, ?2 FROM json_each(?1)")
      .bind(ids, now + MARK_MS.expired),
    db.prepare(`SELECT id FROM relay_removed WHERE erased AND id IN ${LISTED}`).bind(ids),
  ]);
  // The operator may have erased one while it was being copied.
  const erased = new Set(results.at(-1)?.results.map(({ id }) => id));
  for (const { id, user } of records) if (bucket && erased.has(id)) await deleteSession(bucket, id, user);
  return rows.length === STEP.sessions;
}

const ROLLUP_KEY = "by_user, width, at, user_id, profile, model, kind";

/** Drops old marks, and the users' roll-ups of whole days. Returns whether more may be due. */
async function expireOthers({ db, now }: Sweep, userDays: number | undefined): Promise<boolean> {
  const usersBefore = userDays === undefined ? 0 : Math.floor(now / DAY_MS - userDays) * 86_400;
  const results = await db.batch([
    db
      .prepare("DELETE FROM relay_removed WHERE id IN (SELECT id FROM relay_removed WHERE until < ? LIMIT ?)")
      .bind(now, STEP.others),
    db
      .prepare(
        "DELETE FROM relay_expired WHERE rowid IN (SELECT rowid FROM relay_expired ORDER BY 1 LIMIT 16) AND until < ?",
      )
      .bind(now),
    db
      .prepare(`DELETE FROM relay_rollups WHERE (${ROLLUP_KEY}) IN (SELECT ${ROLLUP_KEY} FROM relay_rollups
        WHERE by_user = 1 AND width IN (${ROLLUP_WIDTHS.byUser}) AND at < ? LIMIT ?)`)
      .bind(usersBefore, STEP.others),
  ]);
  return results.some(({ meta }) => meta.changes > 0);
}

/**
 * Removes a bounded part of what is past its time, and returns whether more may be due. With a bucket, nothing is
 * deleted until its copy is there. A session outlasts its charges, because erasing it needs its record to find them.
 */
export async function expireOldest(sweep: Sweep, retention: Retention | undefined): Promise<boolean> {
  if (!retention) return expireOthers(sweep, undefined);
  const before = sweep.now - retention.days * DAY_MS;
  const clearBefore = await expireCharges(sweep, before);
  const more = [await expireSessions(sweep, clearBefore), await expireOthers(sweep, retention.userDays)];
  return clearBefore < before || more.includes(true);
}
