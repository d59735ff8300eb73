/** The part of a Durable Object's SQLite that a quota needs. */
export interface Sql {
  exec<Row extends Record<string, number | string>>(
    query: string,
    ...values: unknown[]
  ): { toArray(): Row[] };
}

/** Each format only adds statements, so running them all opens an object of any. */
export const SCHEMA = `
  CREATE TABLE IF NOT EXISTS format (version INTEGER PRIMARY KEY);
  INSERT OR IGNORE INTO format VALUES (1), (3);
  CREATE TABLE IF NOT EXISTS days (day INTEGER PRIMARY KEY, spent INTEGER NOT NULL);
  CREATE TABLE IF NOT EXISTS leases (
    session TEXT PRIMARY KEY, spent INTEGER NOT NULL, ceiling INTEGER NOT NULL,
    expires_at INTEGER NOT NULL, ended INTEGER NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS leases_by_expiry ON leases (expires_at);
  CREATE TABLE IF NOT EXISTS mints (id INTEGER PRIMARY KEY, tokens REAL NOT NULL, at INTEGER NOT NULL);
  CREATE TABLE IF NOT EXISTS live_leases (
    session TEXT PRIMARY KEY, spent INTEGER NOT NULL, ceiling INTEGER NOT NULL,
    expires_at INTEGER NOT NULL, day INTEGER NOT NULL, day_spent INTEGER NOT NULL
  ) WITHOUT ROWID;`;
