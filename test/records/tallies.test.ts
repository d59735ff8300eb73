import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { performanceReport } from "../../src/http/performance-report.ts";
import { addToolCall, addTurn, newTiming } from "../../src/protocol/timing.ts";
import { archive } from "../../src/records/archive.ts";
import { summarise } from "../../src/records/record.ts";
import { listSessions } from "../../src/records/session-queries.ts";
import { memoryDatabase as database } from "../support/memory-database.ts";

const fixture = (name: string) => readFileSync(`test/fixtures/${name}`, "utf8");
const FORMAT_1 = JSON.parse(fixture("v1/session.json")).books.value.record;
const NOON = Date.UTC(2026, 11, 21, 12);
const HOUR = 3_600_000;

function endedCall(id: string, endedAt: number, waits: number[], endReason = "client_closed") {
  const timing = newTiming();
  for (const ms of waits)
    addTurn(timing, {
      at: endedAt - 9000,
      ms,
      provider_ms: ms - 100,
      tools_ms: 100,
      guardrails_ms: 0,
      other_ms: 0,
    });
  for (const outcome of ["ok", "failed", "not_approved"])
    addToolCall(timing, { at: endedAt - 9000, ms: 50, name: 'a:"b"', outcome });
  const times = { startedAt: endedAt - 10_000, endedAt };
  return { record: { ...FORMAT_1, id, user: "ada", ...times, endReason, timing }, postings: [] };
}

const report = (db, query = "start_time=2026-12-21&end_time=2026-12-22") =>
  performanceReport(new Request(`http://localhost/?${query}`), db);

test("calls add up in the bucket in which they ended, once each however often they are written", async () => {
  const db = database();
  const calls = [
    endedCall("sess_a", NOON, [300, 404]),
    endedCall("sess_b", NOON + 1000, [400, 2000], "idle_time_limit"),
    endedCall("sess_c", NOON + 2 * HOUR, [900]),
  ];
  const live = { record: { ...calls[0].record, endedAt: null, revision: 1 }, postings: [] };
  for (const entries of [[live], [calls[0], live, calls[1], calls[0]], [live], calls])
    await archive(db, entries);

  expect(await report(db)).toMatchObject({
    latency: { turns: 5, p50_ms: 400, p95_ms: 2000 },
    waited: { provider_ms: 3504, tools_ms: 500, guardrails_ms: 0, other_ms: 0 },
    endings: [
      { end_reason: "client_closed", sessions: 2 },
      { end_reason: "idle_time_limit", sessions: 1 },
    ],
    tools: [{ name: 'a:"b"', calls: 9, failures: 3, total_ms: 450 }],
  });
  const { data } = await report(db, "start_time=2026-12-21T12:30&end_time=2026-12-21T15:00&bucket_width=1h");
  expect(data.map(({ latency }) => latency.p95_ms)).toEqual([2000, null, 900]);
  await expect(report(db, "start_time=0")).rejects.toThrow("over 180 buckets");
});

test.each([
  ["after its end", [false, true, true]],
  ["while it is live", [true, true]],
])("a session that is erased %s leaves totals that name neither it nor its user", async (_, writes) => {
  const db = database();
  const call = endedCall("sess_a", NOON, [300]);
  for (const erased of writes) await archive(db, [{ ...call, erased }]);
  expect(JSON.stringify(["relay_sessions", "relay_tallies"].map(db.rows))).not.toMatch(/ada|sess_a/);
  expect((await report(db)).latency.turns).toBe(1);
});

test("totals by the minute are kept for a week", async () => {
  const db = database();
  for (const days of [0, 8]) await archive(db, [endedCall(`sess_${days}`, NOON + days * 24 * HOUR, [300])]);
  expect(db.rows("relay_tallies").map(({ width }) => width)).toEqual([60, 3600, 3600, 86_400, 86_400]);
});

test("a database of format 1 is migrated whole, and that format's code can still write to it", async () => {
  const db = database(fixture("v1/database.sql"));
  const tables = ["relay_sessions", "relay_usage", "relay_transcripts"];
  const before = tables.map(db.rows);
  expect((await report(db)).latency.turns).toBe(0);
  expect([db.rows("relay_format").at(-1).version, tables.map(db.rows)]).toEqual([3, before]);

  const insert = db.sqlite.prepare("INSERT INTO relay_sessions VALUES (?, ?, ?, ?, ?, ?, ?)");
  insert.run("sess_late", 1, FORMAT_1.startedAt, 1, "kept", "bo", JSON.stringify(FORMAT_1));
  const all = { from: 0, before: { startedAt: Number.MAX_SAFE_INTEGER, id: "" }, limit: 100 };
  const summaries = (await listSessions(db, all)).map(summarise);
  expect(summaries.map((summary) => "latency" in summary)).toEqual([...before[0], {}].map(() => false));
});
