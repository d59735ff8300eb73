// Reports are compared with sums that the test keeps itself, of every charge that it has ever written.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { COUNTS, NOTHING } from "../../src/billing/counts.ts";
import { REPORTS, report } from "../../src/http/usage-reports.ts";
import { userReport } from "../../src/http/user-report.ts";
import { archive } from "../../src/records/archive.ts";
import { finishErasingUser } from "../../src/records/erasure.ts";
import { expireOldest } from "../../src/records/retention.ts";
import { rollUpNewer, rollUpOlder } from "../../src/records/rollups.ts";
import { migrated } from "../../src/records/schema.ts";
import { Dice } from "../simulation/dice.ts";
import { memoryDatabase } from "../support/memory-database.ts";
import { seeded } from "../support/pure-call.ts";

const fixture = (name: string) => readFileSync(`test/fixtures/v1/${name}`, "utf8");
const RECORD = JSON.parse(fixture("session.json")).books.value.record;
const [HOUR, DAY] = [3600, 86_400];
const START = 19_000 * DAY;
const WIDTHS = { "1m": 60, "1h": HOUR, "1d": DAY };

function call(id: string, user: string | null, second: number, costs: (number | null)[]) {
  const postings = costs.map((cost, index) => ({
    at: (second + 50 * index) * 1000 + 7,
    seq: index + 2,
    kind: index % 2 ? "audio" : "response",
    model: `model_${index % 3}`,
    counts: { ...NOTHING, requests: 1 },
    cost,
    estimated: false,
  }));
  const times = { startedAt: second * 1000, endedAt: postings.at(-1).at };
  return { record: { ...RECORD, id, user, ...times, endReason: "client_closed" }, postings };
}

/** As the released code writes a charge. */
function writeInFormat1(db, { record, postings }) {
  for (const { at, seq, kind, model, cost, counts } of postings) {
    const row = [at, record.id, seq, record.profile, record.user, kind, model, cost, 0];
    const values = [...row, ...COUNTS.map((name) => counts[name])];
    db.sqlite.prepare(`INSERT OR IGNORE INTO relay_usage VALUES (${values.map(() => "?")})`).run(...values);
  }
}

/** The test's charges are years old. Beside today's date, or the fixture's own charge, all would count as late. */
async function upgradedAfterItsLastCharge(db) {
  db.sqlite.function("unixepoch", () => 0);
  db.sqlite.exec(`DELETE FROM relay_usage WHERE at > ${(START + 100 * DAY) * 1000}`);
  return migrated(db);
}

async function pages(db, query: string) {
  const all = [];
  do {
    const url = `http://localhost/?${query}${all.length > 0 ? `&page=${all.at(-1).next_page}` : ""}`;
    all.push(await report(new Request(url), db, REPORTS["/v1/organization/costs"]));
  } while (all.at(-1).has_more);
  return all;
}

/** Each result as "bucket user", with its cost in billionths and its unpriced requests. */
async function reported(db, query: string) {
  const buckets = (await pages(db, query)).flatMap(({ data }) => data);
  return buckets.flatMap(({ start_time, results }) =>
    results.map((row) => [
      `${start_time} ${row.user_id}`,
      [Math.round(row.amount.value * 1e9), row.num_unpriced_requests],
    ]),
  );
}

function expected(calls, from: number, to: number, width: number, byUser: boolean) {
  const sums = {};
  for (const { record, postings, erased } of calls)
    for (const { at, cost } of postings.filter(({ at }) => at >= from * 1000 && at < to * 1000)) {
      const key = `${Math.floor(at / 1000 / width) * width} ${byUser && !erased ? record.user : null}`;
      sums[key] = [(sums[key]?.[0] ?? 0) + cost, (sums[key]?.[1] ?? 0) + Number(cost === null)];
    }
  return sums;
}

const { seed, numRuns } = seeded(5);

test.each(Array.from({ length: numRuns }, (_, run) => seed + run))(
  "reports are exact at each step of rolling up, which is interrupted, amid late and repeated writes (%d)",
  async (seed) => {
    const dice = new Dice(seed);
    const below = (most: number) => dice.pick([...Array(100).keys()]) * Math.ceil(most / 100 + 0.5);
    const calls = [];
    const add = (within = 2 * DAY) => {
      const costs = Array.from({ length: dice.pick([1, 4]) }, () => dice.pick([null, 1, 300, 70_000]));
      calls.push(call(`sess_${calls.length}`, dice.pick(["ada", "bo", null]), START + below(within), costs));
      return calls.at(-1);
    };
    const db = memoryDatabase(fixture("database.sql"));
    while (calls.length < 30) writeInFormat1(db, add(DAY));
    await upgradedAfterItsLastCharge(db);

    for (let [isMore, step] = [true, 0]; isMore || step < 6; step++) {
      const kept = calls.filter(({ erased }) => !erased);
      writeInFormat1(db, dice.chance(0.5) ? add() : dice.pick(kept));
      await archive(
        db,
        [add(), calls.at(-1), dice.pick(calls)].map((each) => ({ ...each, erased: false })),
      );
      if (dice.chance(0.4)) await archive(db, [Object.assign(dice.pick(kept), { erased: true })]);
      if (dice.chance(0.3)) db.beforeCommit = () => expect.unreachable();
      isMore = await rollUpOlder(db, 12).catch(() => true);
      await rollUpNewer(db, { least: 2, most: 3 }).catch(() => {});
      db.beforeCommit = () => {};

      const [name, width] = dice.pick(Object.entries(WIDTHS));
      const from = START + dice.pick([0, below(DAY)]);
      const to = from + 1 + below(Math.min(2 * DAY, 300 * width));
      for (const group of ["", "&group_by=user_id"]) {
        const results = await reported(db, `start_time=${from}&end_time=${to}&bucket_width=${name}${group}`);
        expect(Object.fromEntries(results)).toEqual(expected(calls, from, to, width, group !== ""));
      }
    }
    await rollUpNewer(db, { least: 1, lagMs: 0 });
    db.sqlite.exec("DELETE FROM relay_usage");
    const days = await reported(db, `start_time=${START}&end_time=${START + 3 * DAY}&group_by=user_id`);
    expect(Object.fromEntries(days)).toEqual(expected(calls, START, START + 3 * DAY, DAY, true));
  },
);

test("a write adds only its charges and its session, and a batch of them shares its roll-ups", async () => {
  const db = await upgradedAfterItsLastCharge(memoryDatabase(fixture("database.sql")));
  const changes = () => db.rows("(SELECT total_changes() AS n)")[0].n;
  async function rowsWritten(write: () => Promise<unknown>) {
    const before = changes();
    await write();
    return changes() - before;
  }
  const live = (id: string, second: number) => {
    const { record, postings } = call(id, "ada", second, [1, 2]);
    return { record: { ...record, endedAt: null }, postings };
  };
  const calls = Array.from({ length: 125 }, (_, index) => live(`sess_${index}`, START));

  expect(await rowsWritten(() => archive(db, [calls[0]]))).toBe(3);
  await archive(db, calls);
  // Other calls may have charges of the same time still to write.
  expect(await rowsWritten(() => rollUpNewer(db))).toBe(0);
  await archive(db, [live("sess_later", START + 50)]);
  expect(await rowsWritten(() => rollUpNewer(db))).toBe(2 * 5 + 1);
  expect(await reported(db, `start_time=${START}&end_time=${START + DAY}`)).toEqual([
    [`${START} null`, [126 * 3, 0]],
  ]);
});

test("a charge that comes after its session has expired loses its user too", async () => {
  const db = await upgradedAfterItsLastCharge(memoryDatabase(fixture("database.sql")));
  const late = call("sess_a", "ada", START, [1, 2]);
  const expire = () => expireOldest({ db, now: (START + 2 * DAY) * 1000 }, { days: 1 });
  await archive(db, [{ ...late, postings: late.postings.slice(1) }]);
  await expire();
  await archive(db, [late]);
  await finishErasingUser(db, "ada");
  await expire();
  expect(await reported(db, `start_time=${START}&end_time=${START + DAY}&group_by=user_id`)).toEqual([
    [`${START} null`, [3, 0]],
  ]);
});

test("a bucket with 25,000 users is read in pages, and the next bucket starts a page of its own", async () => {
  const db = await migrated(memoryDatabase());
  const users = Array.from({ length: 25_000 }, (_, index) => (index ? `user "${index}" é` : null));
  const fill = `INSERT INTO relay_usage SELECT ${(START + DAY) * 1000} + key, 'sess_' || key, 2, 'kept', value,
    'response', 'model_0', key + 1, 0, ${COUNTS.map(() => 0)} FROM json_each(?)`;
  db.sqlite.prepare(fill).run(JSON.stringify(users));
  await archive(db, [call("sess_a", "ada", START, [1]), call("sess_b", "bo", START + 2 * DAY, [1])]);

  const query = `start_time=${START}&end_time=${START + 3 * DAY}&group_by=user_id&group_by=model`;
  const all = (await pages(db, query)).map(({ data }) => data.map(({ results }) => results));
  expect(all.map((page) => page.map(({ length }) => length))).toEqual([[1], [20_000], [5000, 1]]);
  expect(new Set([...all[1][0], ...all[2][0]].map(({ user_id }) => user_id)).size).toBe(users.length);
  await expect(pages(db, `${query}&page=page_1.W10`)).rejects.toMatchObject({ param: "page" });

  const top = await userReport(
    new Request(`http://localhost/?start_time=${START}&end_time=${START + 3 * DAY}&limit=1`),
    db,
  );
  expect(top).toMatchObject({ data: [{ id: users.at(-1), cost_usd: 0.000025 }], num_users: 25_001 });
});

test("expiry changes no total, even before the migration is done, and an expired charge still counts once", async () => {
  const db = memoryDatabase(fixture("database.sql"));
  const calls = [call("sess_old", "ada", START, [1, 2]), call("sess_a", "ada", START + 100, [4, 8, 16])];
  const recent = call("sess_new", "bo", START + 9 * DAY, [32]);
  writeInFormat1(db, calls[0]);
  await upgradedAfterItsLastCharge(db);
  await archive(db, [{ ...calls[1], postings: calls[1].postings.slice(1) }, recent]);
  const sweep = { db, now: (START + 10 * DAY) * 1000 };
  const query = `start_time=${START}&end_time=${START + 10 * DAY}&limit=10&group_by=user_id`;

  await expireOldest(sweep, undefined);
  expect(
    db.rows("relay_usage WHERE user_id = 'ada' AND session_id LIKE 'sess\\__' ESCAPE '\\'"),
  ).toHaveLength(2);
  for (let round = 0; round < 2; round++) {
    await expireOldest(sweep, { days: 5 });
    for (const table of ["relay_usage WHERE at", "relay_sessions WHERE started_at"])
      expect(db.rows(`${table} < ${sweep.now}`)).toHaveLength(1);
    await archive(db, [calls[1]]);
    await rollUpOlder(db);
    const all = expected([...calls, recent], START, START + 10 * DAY, DAY, true);
    expect(Object.fromEntries(await reported(db, query))).toEqual(all);
  }
  expect(db.rows(`relay_tallies WHERE width = ${DAY} AND at = ${START}`)[0].tally).toMatch(
    /client_closed":1\b/,
  );

  const total = async (range: string) => (await reported(db, range)).map(([, [cost]]) => cost);
  expect(await total(`start_time=${START + 70}&end_time=${START + 170}`)).toEqual([4]);
  await expect(total(`${query}&bucket_width=1m`)).rejects.toMatchObject({ param: "bucket_width" });

  await finishErasingUser(db, "ada");
  expect((await reported(db, query))[0]).toEqual([`${START} null`, [31, 0]]);
  await expireOldest(sweep, { days: 5, userDays: 5 });
  expect([await total(query), await total(query.replace("user_id", "batch"))]).toEqual([[32], [31, 32]]);
});

test.each(["are", "are not"])(
  "expiry makes room in a full database whose charges %s rolled up",
  async (are) => {
    const db = memoryDatabase(fixture("database.sql"));
    const calls = Array.from({ length: 60 }, (_, index) =>
      call(`sess_${String(index).padStart(64, "0")}`, `user_${index}`, START + index, Array(20).fill(3)),
    );
    for (const each of calls) writeInFormat1(db, each);
    await upgradedAfterItsLastCharge(db);
    if (are === "are") await rollUpOlder(db);
    db.sqlite.exec("VACUUM; PRAGMA max_page_count = 1");
    await expect(archive(db, calls)).rejects.toThrow("full");

    await expireOldest({ db, now: (START + 10 * DAY) * 1000 }, { days: 5 });
    expect(db.rows("relay_usage")).toEqual([]);
    const results = await reported(db, `start_time=${START}&end_time=${START + DAY}&group_by=user_id`);
    expect(Object.fromEntries(results)).toEqual(expected(calls, START, START + DAY, DAY, true));
  },
);
