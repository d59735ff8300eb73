import { DatabaseSync } from "node:sqlite";

/** D1's interface, over SQLite in memory. A batch is a transaction, which `beforeCommit` may fail. */
export function memoryDatabase(dump = "") {
  const sqlite = new DatabaseSync(":memory:");
  sqlite.exec(dump);
  const changes = () => sqlite.prepare("SELECT total_changes() AS n").get().n;
  const prepare = (sql: string, values = []) => ({
    bind: (...bound) => prepare(sql, bound),
    all() {
      const before = changes();
      return { results: sqlite.prepare(sql).all(...values), meta: { changes: changes() - before } };
    },
  });
  const database = {
    sqlite,
    prepare,
    beforeCommit() {},
    rows: (table: string) => sqlite.prepare(`SELECT * FROM ${table}`).all(),
    async batch(statements) {
      sqlite.exec("BEGIN");
      try {
        const results = statements.map(({ all }) => all());
        database.beforeCommit();
        sqlite.exec("COMMIT");
        return results;
      } catch (thrown) {
        // A full database has rolled back by itself.
        if (sqlite.isTransaction) sqlite.exec("ROLLBACK");
        throw thrown;
      }
    },
  };
  return database;
}
