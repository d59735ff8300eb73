// Times the 30-day reports through the Worker, on D1 of format 1 that the upkeep has migrated, at two sizes.
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { COUNTS } from "../../src/billing/counts.ts";
import { interleave, median, printTable, ratio } from "../rig/figures.ts";
import { RELAY_KEY, startWorkerd, type Workerd } from "../rig/workerd.ts";

const DAY = 86_400;
const START = 19_000 * DAY;
const CHARGES = 100_000;

/** Neither end is on the boundary of a bucket. */
const RANGE = `start_time=${START + 4321}&end_time=${START + 30 * DAY + 4321}`;
const REPORTS = {
  costs: `organization/costs?${RANGE}&limit=31`,
  "tokens by model": `organization/usage/completions?${RANGE}&limit=31&group_by=model`,
  "costs by user": `organization/costs?${RANGE}&limit=31&group_by=user_id`,
  "top users": `relay/users?${RANGE}`,
};

/** Two minutes of charges by a thousand calls. They are dated close together, so that the upkeep leaves them alone. */
const RECENT = `WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < 24000)
  INSERT INTO relay_usage SELECT ?1 + n, 'sess_' || (n % 1000), n, 'default', 'user_' || (n % 1000),
    iif(n % 2, 'audio', 'response'), 'model_' || (n % 2), n % 999, 0, ${COUNTS.map(() => 1)}
  FROM numbers`;

const FILL = `WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?1)
  INSERT INTO relay_usage SELECT ${START * 1000} + CAST(n * ${31 * DAY * 1000} / ?1 AS INTEGER), 'sess_' || (n / 36), n, 'default',
    'user_' || (n / 12 % 100), iif(n % 2, 'audio', 'response'), 'model_' || (n % 2), n % 999, 0, ${COUNTS.map(() => 1)}
  FROM numbers`;

async function read({ origin }: Workerd, path: string): Promise<string> {
  const response = await fetch(`${origin}/v1/${path}`, { headers: { Authorization: `Bearer ${RELAY_KEY}` } });
  if (!response.ok) throw new Error(await response.text());
  return response.text();
}

/** Throws if a report changes while the charges are rolled up. */
async function migrate(relay: Workerd, charges: number): Promise<void> {
  const db = await relay.database();
  const format1 = readFileSync("test/fixtures/v1/database.sql", "utf8").trim().split(";\n");
  await db.batch([...format1.map((sql) => db.prepare(sql)), db.prepare(FILL).bind(charges)]);
  const [before, start] = [await read(relay, REPORTS["costs by user"]), performance.now()];
  while (await db.prepare("SELECT rolled_from FROM relay_progress").first("rolled_from"))
    await setTimeout(500);
  if (before !== (await read(relay, REPORTS["costs by user"])))
    throw new Error("The migration changed a total.");
  console.log(`${charges} charges were rolled up in ${((performance.now() - start) / 1000).toFixed(0)} s.`);
}

function timeReport(relays: Workerd[], path: string): Promise<(relay: Workerd) => number[]> {
  return interleave(40, relays, async (relay) => {
    const before = relay.cpuMicros();
    await read(relay, path);
    return (relay.cpuMicros() - before) / 1000;
  });
}

export async function reports(): Promise<void> {
  const options = { variables: { RELAY_ADMIN_KEY: RELAY_KEY } };
  await using small = await startWorkerd("relay", "http://127.0.0.1:1", options);
  await using large = await startWorkerd("relay", "http://127.0.0.1:1", options);
  await migrate(small, CHARGES);
  await migrate(large, 10 * CHARGES);
  const rows: object[] = [];
  for (const [report, path] of Object.entries(REPORTS)) {
    const cpuMs = await timeReport([small, large], path);
    rows.push({
      report,
      "CPU, ms": median(cpuMs(small)).toFixed(1),
      "at ten times the usage": ratio(cpuMs(large), cpuMs(small)),
    });
  }
  printTable(`30 days, of ${CHARGES} charges by 100 users. Target: under 2×.`, rows);

  await (await large.database()).prepare(RECENT).bind(Date.now()).run();
  const cpuMs = await timeReport(
    [small, large],
    `organization/costs?start_time=${Math.floor(Date.now() / 1000) - DAY}`,
  );
  const addedMs = median(cpuMs(large)) - median(cpuMs(small));
  console.log(
    `\nThe charges of 1,000 calls that wait to be rolled up add ${addedMs.toFixed(0)} ms to a report.`,
  );
}
