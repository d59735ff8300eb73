import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { rollUpNewer } from "../../src/records/rollups.ts";
import { topUsers } from "../../src/records/usage-query.ts";
import { memorySql } from "../support/ledger.ts";
import { memoryDatabase } from "../support/memory-database.ts";

const fixture = (name: string) => readFileSync(`test/fixtures/v3/${name}`, "utf8");
const NOON = Date.UTC(2026, 11, 21, 12);

test("each charge that format 3 stored counts once, whether or not it was rolled up", async () => {
  const db = memoryDatabase(fixture("database.sql"));
  const spenders = () => topUsers(db, { from: NOON / 1000, to: NOON / 1000 + 3600, width: 3600 }, 1);
  expect(await spenders()).toEqual([{ user_id: "ada", cost: 2e7, users: 1 }]);
  await rollUpNewer(db, { least: 1, lagMs: 0 });
  db.sqlite.exec("DELETE FROM relay_usage");
  expect(await spenders()).toEqual([{ user_id: "ada", cost: 2e7, users: 1 }]);
});

test("what a live lease of format 3 has spent still counts after it expires", () => {
  const sql = memorySql(fixture("quota.sql"));
  expect(new QuotaTable(sql).standing(NOON)).toMatchObject({ spent: 4e8, live: 1, held: 25e7 });
  for (const minutes of [2, 3])
    expect(new QuotaTable(sql).standing(NOON + minutes * 60_000)).toMatchObject({
      spent: 4e8,
      live: 0,
      held: 0,
    });
});
