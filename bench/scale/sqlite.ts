// D1 and a Durable Object's storage are both SQLite. These stand in for them, and time only the SQL.
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import type { Sql } from "../../src/quotas/schema.ts";

export function cpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

export class Sqlite {
  readonly used = { cpuMs: 0, transactions: 0, rows: 0 };
  readonly #db = new DatabaseSync(":memory:");
  /** The runtime keeps prepared statements too. */
  readonly #prepared = new Map<string, StatementSync>();

  /** By table, with its indexes. */
  bytesOf(...tables: string[]): number {
    const sql = `SELECT total(pgsize) AS bytes FROM dbstat JOIN sqlite_master USING (name)
      WHERE tbl_name IN (SELECT value FROM json_each(?))`;
    return Number(this.#run(sql, [JSON.stringify(tables)])[0]?.bytes);
  }

  asObjectStorage(): Sql {
    const exec = (sql: string, ...values: unknown[]): unknown => {
      const rows = sql.includes(";") ? this.#db.exec(sql) : this.#run(sql, values);
      return { toArray: () => rows };
    };
    return { exec } as Sql;
  }

  asD1(): D1Database {
    type Statement = { sql: string; values: unknown[] };
    const batch = async (statements: Statement[]): Promise<unknown[]> => {
      const [start, rows] = [cpuMs(), this.#changes()];
      this.#db.exec("BEGIN");
      const results = statements.map(({ sql, values }) => {
        const before = this.#changes();
        return { results: this.#run(sql, values), meta: { changes: this.#changes() - before } };
      });
      this.#db.exec("COMMIT");
      this.used.cpuMs += cpuMs() - start;
      this.used.rows += this.#changes() - rows;
      if (this.#changes() > rows) this.used.transactions++;
      return results;
    };
    const prepare = (sql: string, values: unknown[] = []): object => ({
      sql,
      values,
      bind: (...bound: unknown[]) => prepare(sql, bound),
      all: async () => (await batch([{ sql, values }]))[0],
    });
    return { prepare, batch } as unknown as D1Database;
  }

  #changes(): number {
    return Number(this.#run("SELECT total_changes() AS n", [])[0]?.n);
  }

  #run(sql: string, values: unknown[]): Record<string, unknown>[] {
    const statement = this.#prepared.get(sql) ?? this.#db.prepare(sql);
    this.#prepared.set(sql, statement);
    return statement.all(...(values as SQLInputValue[]));
  }
}
