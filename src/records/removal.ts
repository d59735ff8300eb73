// What is erased or expired leaves a mark for a while, so that a write which is still on its way cannot bring it back.
import { DAY_MS } from "../protocol/clock.ts";
import type { SessionRecord } from "./record.ts";
import { USAGE_COLUMNS } from "./rollups.ts";
import { jsonRows } from "./sql.ts";

/** A queue keeps a message for up to 14 days. A write is repeated within the hour, once the database works. */
export const MARK_MS: Readonly<Record<"erased" | "expired", number>> = {
  erased: 15 * DAY_MS,
  expired: 3 * DAY_MS,
};

/** The SQL for whether the session with this id has been erased or has expired. */
export function isRemoved(id: string, condition = ""): string {
  return `EXISTS (SELECT 1 FROM relay_removed WHERE relay_removed.id = ${id} ${condition})`;
}

/** An id is random, so its end tells one charge from the others of its batch. */
export function tagOf(sessionId: string, seq: number): string {
  return `${sessionId.slice(-10)}:${seq},`;
}

/** The SQL for whether the charge named `given` has been counted, and has expired since. */
const HAS_EXPIRED = `EXISTS (SELECT 1 FROM relay_expired WHERE last_at >= given.at AND first_at <= given.at
  AND instr(tags, substr(given.session_id, -10) || ':' || given.seq || ','))`;

/** Selects the charges in one JSON parameter, less those that have expired. An erased session's have no user. */
export const GIVEN_CHARGES: string = `
  SELECT ${USAGE_COLUMNS.map((name) =>
    name === "user_id"
      ? `iif(${isRemoved("given.session_id", "AND erased")}, NULL, user_id) AS user_id`
      : name,
  )}
  FROM ${jsonRows(USAGE_COLUMNS)} AS given WHERE NOT ${HAS_EXPIRED}`;

export function markErased(db: D1Database, id: string): D1PreparedStatement {
  return db
    .prepare("INSERT OR REPLACE INTO relay_removed VALUES (?, 1, ?)")
    .bind(id, Date.now() + MARK_MS.erased);
}

/** Without its record, the database has none of the session's charges yet. */
export function erasing(
  db: D1Database,
  id: string,
  record: SessionRecord | undefined,
): D1PreparedStatement[] {
  const unlink = db.prepare(
    "UPDATE relay_usage SET user_id = NULL WHERE at BETWEEN ? AND ? AND session_id = ?",
  );
  return [
    markErased(db, id),
    ...(record ? [unlink.bind(record.startedAt, record.endedAt ?? Number.MAX_SAFE_INTEGER, id)] : []),
    db.prepare("DELETE FROM relay_sessions WHERE id = ?").bind(id),
    db.prepare("DELETE FROM relay_transcripts WHERE session_id = ?").bind(id),
  ];
}
