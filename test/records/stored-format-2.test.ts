import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { summarise } from "../../src/records/record.ts";
import { migrated } from "../../src/records/schema.ts";
import { findRecord, findTranscript } from "../../src/records/session-queries.ts";
import { topUsers } from "../../src/records/usage-query.ts";
import { consume } from "../../src/session/delivery.ts";
import { transcriptIn } from "../../src/session/storage/transcript.ts";
import { memoryDatabase } from "../support/memory-database.ts";
import { scriptedCall } from "../support/scripted-call.ts";

test("a call that format 2 stored says its last words, ends, and has its transcript, times and context", async () => {
  const call = await scriptedCall({ transcripts: { days: 30 } });
  const { storage } = call.object;
  storage.rows.clear();
  const rows = JSON.parse(readFileSync("test/fixtures/v2/ending-call.json", "utf8"));
  for (const [key, value] of Object.entries(rows)) storage.rows.set(key, value);
  await call.restart();
  const { store } = call.object;

  for (const words of ["Mention the refund.", "Goodbye."]) {
    const response = call.provider.respond();
    expect(response.request.response.instructions).toContain(words);
    response.say(words).done();
    await call.pass();
  }
  await call.pass(10_000);
  expect([call.object.endReason, store.get("context")]).toEqual(["ended_by_operator", { plan: "gold" }]);
  expect(summarise(store.get("books").record)).toMatchObject({
    latency: { turns: 1, p50_ms: 640 },
    timeline: { tool_calls: [{ start_ms: 200, name: "track" }] },
  });
  expect(transcriptIn(store).map(({ text, status }) => `${text} ${status}`)).toEqual([
    "Where is my parcel? completed",
    "It is on its way. completed",
    "A bad word deleted",
    "Mention the refund. completed",
    "Goodbye. completed",
  ]);
});

test("the database, the messages and the bucket that format 2 stored are read, and each charge counts once", async () => {
  const { queue, bucket } = JSON.parse(readFileSync("test/fixtures/v2/queue-and-bucket.json", "utf8"));
  const env = {
    RELAY_DB: memoryDatabase(readFileSync("test/fixtures/v2/database.sql", "utf8")),
    RELAY_BUCKET: { get: async (key: string) => (bucket[key] ? new Response(bucket[key]) : null) },
  };
  // The first message repeats a call that has expired since.
  const messages = queue.map((body: string) => ({ body, ack() {} }));
  await consume(messages, env, () => {});
  const from = Date.UTC(2026, 11, 21) / 1000;
  expect(await topUsers(env.RELAY_DB, { from, to: from + 3 * 86_400, width: 86_400 }, 1)).toEqual([
    { user_id: "ada", cost: 3e7, users: 1 },
  ]);

  const { id, endedAt } = JSON.parse(queue[0]).entry.record;
  expect(summarise(await findRecord(env, id))).toMatchObject({ user: "ada", cost_usd: 0.01 });
  expect(await findTranscript(env, id, endedAt)).toMatchObject([{ text: "Hello." }]);
  expect(await findTranscript(env, id, endedAt + 30 * 86_400_000)).toBeUndefined();
});

test("once a database of format 2 is migrated, that format's code cannot add a charge to the roll-ups", async () => {
  const db = await migrated(memoryDatabase(readFileSync("test/fixtures/v2/database.sql", "utf8")));
  expect(() => db.sqlite.exec("UPDATE relay_progress SET merging = 1")).toThrow("no such column");
});
