import { COUNTS } from "../billing/counts.ts";
import type { KeptTranscript, Posting, SessionRecord } from "./record.ts";
import { erasing, GIVEN_CHARGES, isRemoved } from "./removal.ts";
import { USAGE_COLUMNS } from "./rollups.ts";
import { migrated } from "./schema.ts";
import { jsonRows } from "./sql.ts";
import { tallying } from "./tallies.ts";

/** What a session's object has to write. */
export interface ArchiveEntry {
  record: SessionRecord;
  postings: Posting[];
  transcript?: KeptTranscript;
  /** The operator has erased the session, so only what it cost is kept. */
  erased?: boolean;
}

/** Setting `live` writes its index too, even if the value stays. So only a session that has ended sets it. */
const saveSessions = (isLive: boolean): string => `
  INSERT INTO relay_sessions
  SELECT * FROM ${jsonRows(["id", "revision", "started_at", "live", "profile", "user_id", "record"])} AS given
  WHERE NOT ${isRemoved("given.id")}
  ON CONFLICT DO UPDATE SET revision = excluded.revision, record = excluded.record ${isLive ? "" : ", live = 0"}
  WHERE excluded.revision > revision`;

const SAVE_TRANSCRIPT = `INSERT OR REPLACE INTO relay_transcripts SELECT ?1, ?2, ?3 WHERE NOT ${isRemoved("?1")}`;

const SAVE_CHARGES = `INSERT INTO relay_usage (${USAGE_COLUMNS}) ${GIVEN_CHARGES} ON CONFLICT DO NOTHING`;

function savingCharges(db: D1Database, entries: readonly ArchiveEntry[]): D1PreparedStatement[] {
  const rows = entries.flatMap(({ record, postings }) =>
    postings.map(({ at, seq, kind, model, cost, estimated, counts }) => [
      ...[at, record.id, seq, record.profile, record.user, kind, model, cost, estimated],
      ...COUNTS.map((name) => counts[name]),
    ]),
  );
  return rows.length > 0 ? [db.prepare(SAVE_CHARGES).bind(JSON.stringify(rows))] : [];
}

function savingSessions(db: D1Database, entries: readonly ArchiveEntry[]): D1PreparedStatement[] {
  const oldestFirst = entries.map(({ record }) => record).sort((a, b) => a.revision - b.revision);
  const latest = [...new Map(oldestFirst.map((record) => [record.id, record])).values()];
  const byLiveness = Map.groupBy(latest, ({ endedAt }) => endedAt === null);
  const saves = Array.from(byLiveness, ([isLive, records]) => {
    const rows = records.map((record) => {
      const { id, revision, startedAt, profile, user } = record;
      return [id, revision, startedAt, isLive, profile, user, JSON.stringify(record)];
    });
    return db.prepare(saveSessions(isLive)).bind(JSON.stringify(rows));
  });
  return [...tallying(db, latest), ...saves];
}

/** Merges the entries, and writes them in one transaction. Repeating any of them, in any order, changes nothing. */
export async function archive(database: D1Database, entries: readonly ArchiveEntry[]): Promise<void> {
  const db = await migrated(database);
  await db.batch([
    ...savingCharges(db, entries),
    ...savingSessions(db, entries),
    ...entries.flatMap(({ record, transcript }) =>
      transcript
        ? db.prepare(SAVE_TRANSCRIPT).bind(record.id, transcript.expiresAt, JSON.stringify(transcript.items))
        : [],
    ),
    // Last, so that a call which its erasure has ended is still counted in the totals.
    ...entries.flatMap(({ record, erased }) => (erased ? erasing(db, record.id, record) : [])),
  ]);
}
