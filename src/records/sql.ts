import { migrated } from "./schema.ts";

export type Query = { sql: string; values: unknown[] };

export async function rowsOf<Row>(database: D1Database, { sql, values }: Query): Promise<Row[]> {
  const db = await migrated(database);
  const statement = db.prepare(sql).bind(...values);
  return (await statement.all<Row>()).results;
}

/**
 * The SQL for a table whose rows are the arrays in one JSON parameter, since D1 takes only 100 parameters.
 * An OFFSET stops SQLite from inlining a subquery, which would read the JSON again at each use of a column.
 */
export function jsonRows(columns: readonly string[]): string {
  const once = "LIMIT -1 OFFSET 0";
  return `(SELECT ${columns.map((name, index) => `value ->> ${index} AS ${name}`)}
    FROM (SELECT value FROM json_each(?) ${once}) ${once})`;
}
