import { ROLLUP_TRIGGERS, SUMS } from "./rollups.ts";

/** The database's formats, oldest first. None changes a table of format 1, so that release's calls go on writing. */
const MIGRATIONS: readonly (readonly string[])[] = [
  [
    `CREATE TABLE relay_sessions (
      id TEXT PRIMARY KEY, revision INTEGER NOT NULL, started_at INTEGER NOT NULL, live INTEGER NOT NULL,
      profile TEXT NOT NULL, user_id TEXT, record TEXT NOT NULL
    )`,
    "CREATE INDEX relay_sessions_by_time ON relay_sessions (started_at, id)",
    "CREATE INDEX relay_sessions_by_user ON relay_sessions (user_id, started_at, id)",
    "CREATE INDEX relay_sessions_by_profile ON relay_sessions (profile, started_at, id)",
    "CREATE INDEX relay_sessions_live ON relay_sessions (started_at, id) WHERE live = 1",
    // Keyed by time first, so that a report reads the rows of its range and no others.
    `CREATE TABLE relay_usage (
      at INTEGER NOT NULL, session_id TEXT NOT NULL, seq INTEGER NOT NULL,
      profile TEXT NOT NULL, user_id TEXT, kind TEXT NOT NULL, model TEXT NOT NULL,
      cost INTEGER, estimated INTEGER NOT NULL, requests INTEGER NOT NULL,
      input_text INTEGER NOT NULL, input_audio INTEGER NOT NULL, input_image INTEGER NOT NULL,
      cached_text INTEGER NOT NULL, cached_audio INTEGER NOT NULL, cached_image INTEGER NOT NULL,
      output_text INTEGER NOT NULL, output_audio INTEGER NOT NULL, audio_ms INTEGER NOT NULL,
      PRIMARY KEY (at, session_id, seq)
    ) WITHOUT ROWID`,
    "CREATE TABLE relay_transcripts (session_id TEXT PRIMARY KEY, expires_at INTEGER NOT NULL, items TEXT NOT NULL)",
  ],
  [
    `CREATE TABLE relay_tallies (
      width INTEGER NOT NULL, at INTEGER NOT NULL, tally TEXT NOT NULL, PRIMARY KEY (width, at)
    ) WITHOUT ROWID`,
    // `at` is in seconds, and an empty `user_id` is no user.
    `CREATE TABLE relay_rollups (
      by_user INTEGER NOT NULL, width INTEGER NOT NULL, at INTEGER NOT NULL,
      user_id TEXT NOT NULL, profile TEXT NOT NULL, model TEXT NOT NULL, kind TEXT NOT NULL,
      ${Object.keys(SUMS).map((name) => `${name} INTEGER NOT NULL`)},
      PRIMARY KEY (by_user, width, at, user_id, profile, model, kind)
    ) WITHOUT ROWID`,
    // One row.
    "CREATE TABLE relay_progress (rolled_from INTEGER NOT NULL, expired_before INTEGER NOT NULL, merging INTEGER NOT NULL)",
    "INSERT INTO relay_progress SELECT coalesce(max(at) + 1, 0), 0, 0 FROM relay_usage",
    // `id` is a session's, or the hash of a user.
    "CREATE TABLE relay_removed (id TEXT PRIMARY KEY, erased INTEGER NOT NULL, until INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX relay_removed_by_time ON relay_removed (until)",
    // One row for each batch of charges that has expired. `tags` has a `tagOf` for each of them.
    `CREATE TABLE relay_expired (
      first_at INTEGER NOT NULL, last_at INTEGER NOT NULL, until INTEGER NOT NULL, tags TEXT NOT NULL
    )`,
    "CREATE INDEX relay_expired_by_charge ON relay_expired (last_at, first_at)",
  ],
  [
    "DROP TRIGGER IF EXISTS relay_usage_added",
    "DROP TRIGGER IF EXISTS relay_usage_unlinked",
    // Code of format 2 would count a new charge twice. Without `merging` its write fails, and is tried again later.
    "ALTER TABLE relay_progress RENAME COLUMN merging TO rolled_until",
    `UPDATE relay_progress SET rolled_until =
      max(rolled_from, unixepoch() * 1000, (SELECT coalesce(max(at) + 1, 0) FROM relay_usage))`,
    ...ROLLUP_TRIGGERS,
  ],
];

const current = new WeakSet<D1Database>();

async function versionOf(db: D1Database): Promise<number> {
  const [, read] = await db.batch<{ version: number | null }>([
    db.prepare("CREATE TABLE IF NOT EXISTS relay_format (version INTEGER PRIMARY KEY)"),
    db.prepare("SELECT max(version) AS version FROM relay_format"),
  ]);
  return read?.results[0]?.version ?? 0;
}

/** Brings the database up to date in one transaction, once in each isolate. */
export async function migrated(db: D1Database): Promise<D1Database> {
  if (current.has(db)) return db;
  for (let version = await versionOf(db); version < MIGRATIONS.length; ) {
    const steps = MIGRATIONS.flatMap((statements, index) =>
      index < version ? [] : [`INSERT INTO relay_format VALUES (${index + 1})`, ...statements],
    );
    version = await db.batch(steps.map((step) => db.prepare(step))).then(
      () => MIGRATIONS.length,
      async (thrown: unknown) => {
        // Another isolate may have got there first.
        const reached = await versionOf(db);
        if (reached === version) throw thrown;
        return reached;
      },
    );
  }
  current.add(db);
  return db;
}
