import { readFileSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { NOTHING } from "../../src/billing/counts.ts";
import { archive } from "../../src/records/archive.ts";
import { migrated } from "../../src/records/schema.ts";
import { consume } from "../../src/session/delivery.ts";
import { eraseUser } from "../../src/session/erasure.ts";
import { withEmulator } from "../support/emulated.ts";
import { userText } from "../support/events.ts";
import { spend } from "../support/ledger.ts";
import { memoryDatabase } from "../support/memory-database.ts";
import { MARKER } from "../support/secrets.ts";

const RECORD = JSON.parse(readFileSync("test/fixtures/v1/session.json", "utf8")).books.value.record;
const PATIENCE = { timeout: 20_000 };
const BOTH = {
  queueProducers: { RELAY_QUEUE: "records" },
  queueConsumers: { records: { maxBatchSize: 100, maxBatchTimeout: 0 } },
  r2Buckets: ["RELAY_BUCKET"],
};

function messageOf(id: string, more: object = {}, at = Date.now()) {
  const postings = [
    { at, seq: 2, kind: "response", model: "m", counts: NOTHING, cost: 1e7, estimated: false },
  ];
  const record = { ...RECORD, id, startedAt: at, endedAt: at, ...more };
  return JSON.stringify({ relay: 2, entry: { record, postings } });
}

describe.each([
  ["the database alone", {}],
  ["a queue and a bucket", BOTH],
])("with %s", (_, miniflare) => {
  const hasBoth = miniflare === BOTH;
  const env = { RELAY_JURISDICTION: "eu", RELAY_LOCATION_HINT: "weur", TURNSTILE_SECRET: "unused" };
  const stage = withEmulator({ entry: "test/support/expiring-worker.ts", miniflare, env });
  const sql = async (query: string) =>
    (await (await stage.relay.miniflare.getD1Database("RELAY_DB")).prepare(query).all()).results;

  async function inDatabase() {
    const tables = await sql("SELECT name FROM sqlite_master WHERE type = 'table' AND name LIKE 'relay_%'");
    return JSON.stringify(await Promise.all(tables.map(({ name }) => sql(`SELECT * FROM ${name}`))));
  }

  async function inBucket() {
    const bucket = hasBoth ? await stage.relay.miniflare.getR2Bucket("RELAY_BUCKET") : undefined;
    const keys = (await bucket?.list())?.objects.map(({ key }) => key) ?? [];
    return Object.fromEntries(
      await Promise.all(keys.map(async (key) => [key, await (await bucket.get(key)).text()])),
    );
  }

  async function spent() {
    const { data } = await stage.relay.admin(
      `/relay/users?start_time=${Math.floor(Date.now() / 86_400_000 - 1) * 86_400}`,
    );
    return Object.fromEntries(data.map(({ id, cost_usd }) => [id, cost_usd]));
  }

  async function briefCall(body: object, cents: number) {
    const call = await stage.call(body);
    call.client.send(userText(`I am ${MARKER}.`));
    await spend(stage, call.client, cents);
    call.client.socket.close();
    return call;
  }

  test("a call is recorded, its rows expire, its total stays, and erasing its user leaves no trace", async () => {
    const user = `${MARKER}/é`;
    const { id } = await briefCall({ profile: "kept", user }, 3);
    expect((await stage.relay.ended(id)).transcript[0].text).toContain(MARKER);
    expect(await sql("SELECT session_id FROM relay_transcripts")).toHaveLength(hasBoth ? 0 : 1);

    await expect.poll(() => sql("SELECT id FROM relay_sessions"), PATIENCE).toEqual([]);
    expect([await sql("SELECT * FROM relay_usage"), await spent()]).toEqual([[], { [user]: 0.03 }]);
    expect(await stage.relay.admin(`/relay/sessions/${id}`)).toMatchObject(
      hasBoth
        ? { user, cost_usd: 0.03, transcript: [{ role: "user" }, {}] }
        : { error: { code: "session_not_found" } },
    );

    const live = await stage.call({ profile: "kept", user });
    await expect.poll(() => sql("SELECT id FROM relay_sessions"), PATIENCE).toEqual([{ id: live.id }]);
    const erased = await stage.relay.admin(`/relay/users/${encodeURIComponent(user)}`, "DELETE");
    expect([erased.deleted, (await live.client.closed).code]).toEqual([true, 4403]);
    const left = await inBucket();
    expect((await inDatabase()) + JSON.stringify(left)).not.toContain(MARKER);
    expect(await spent()).toEqual({ null: 0.03 });
    const charges = Object.values(left).map((text) => JSON.parse(text));
    expect(charges).toMatchObject(hasBoth ? [{ session_id: id, cost: 3e7 }] : []);
  });

  test("a full database shows in the health check and the log, and the usage is written later", async () => {
    const health = async () => (await fetch(`${stage.relay.origin}/healthz`)).json();
    expect(await health()).toEqual({ status: "ok" });
    onTestFinished(() => sql("DROP TRIGGER IF EXISTS refuse"));
    await sql(
      "CREATE TRIGGER refuse BEFORE INSERT ON relay_usage BEGIN SELECT RAISE(ABORT, 'Exceeded maximum DB size'); END",
    );
    await briefCall({ user: "patient" }, 2);
    expect(await stage.relay.logs.next("chore.failed")).toMatchObject({
      binding: "RELAY_DB",
      reason: "full",
    });
    expect((await health()).error).toMatchObject({
      code: "writes_failing",
      message: "Writes fail for RELAY_DB: full.",
    });

    await sql("DROP TRIGGER refuse");
    await expect.poll(spent, PATIENCE).toMatchObject({ patient: 0.02 });
    await expect.poll(health, PATIENCE).toEqual({ status: "ok" });
  });

  test.runIf(hasBoth)(
    "a message counts once, and brings back no user who was erased while it waited",
    async () => {
      const startedAt = Date.now();
      await stage.relay.admin(`/relay/users/${MARKER}`, "DELETE");
      const bodies = [
        messageOf("sess_erased", { user: MARKER }, startedAt),
        messageOf("sess_twice", { user: "twice" }),
      ];
      const queue = await stage.relay.miniflare.getQueueProducer("RELAY_QUEUE");
      await queue.sendBatch([...bodies, ...bodies].map((body) => ({ body, contentType: "text" })));
      await expect.poll(spent, PATIENCE).toEqual({ null: 0.04, patient: 0.02, twice: 0.01 });
      expect(await inDatabase()).not.toContain(MARKER);
    },
  );
});

test("erasing a user again reaches the call whose object did not answer the first time", async () => {
  const forget = vi.fn().mockRejectedValueOnce(new Error("The object is overloaded."));
  const env = { RELAY_DB: memoryDatabase(), RELAY_SESSION: { idFromString() {}, get: () => ({ forget }) } };
  await archive(env.RELAY_DB, [{ record: { ...RECORD, user: "ada", endedAt: null }, postings: [] }]);
  await expect(eraseUser(env, "ada")).rejects.toThrow("overloaded");
  expect([await eraseUser(env, "ada"), forget.mock.calls.length]).toEqual([true, 2]);
  expect(env.RELAY_DB.rows("relay_sessions")).toEqual([]);
});

describe("the consumer", () => {
  async function deliver(bodies: string[], attempts: number, prepare = (_) => {}) {
    const env = { RELAY_DB: await migrated(memoryDatabase()), RELAY_QUEUE: { send: vi.fn(async () => {}) } };
    prepare(env);
    const batch = vi.spyOn(env.RELAY_DB, "batch");
    const fates = [];
    const messages = bodies.map((body, index) => ({
      body,
      attempts,
      ack: () => (fates[index] = "ack"),
      retry: () => (fates[index] = "retry"),
    }));
    await consume(messages, env, () => {});
    const anew = env.RELAY_QUEUE.send.mock.calls.map(([body]) => body);
    return {
      fates,
      anew,
      transactions: batch.mock.calls.length,
      charges: env.RELAY_DB.rows("relay_usage").length,
    };
  }
  const overload = ({ RELAY_DB }) => {
    RELAY_DB.beforeCommit = () => expect.unreachable("D1 DB is overloaded.");
  };

  test("writes a hundred calls in one transaction", async () => {
    const bodies = Array.from({ length: 100 }, (_, index) => messageOf(`sess_${index}`));
    expect(await deliver(bodies, 1)).toEqual({
      fates: bodies.map(() => "ack"),
      anew: [],
      transactions: 1,
      charges: 100,
    });
  });

  test("is not held up by a message that it cannot write or read", async () => {
    const bodies = [messageOf("sess_a"), messageOf("sess_b", { profile: null }), "{", messageOf("sess_c")];
    expect(await deliver(bodies, 1)).toMatchObject({ fates: ["ack", "retry", "retry", "ack"], charges: 2 });
  });

  test("sends a message anew before the queue would drop it, and keeps it if that fails too", async () => {
    const bodies = [messageOf("sess_a")];
    expect(await deliver(bodies, 1, overload)).toMatchObject({ fates: ["retry"], anew: [] });
    expect(await deliver(bodies, 3, overload)).toMatchObject({ fates: ["ack"], anew: bodies });
    const both = (env) => overload(env) ?? env.RELAY_QUEUE.send.mockRejectedValue(new Error());
    expect(await deliver(bodies, 3, both)).toMatchObject({ fates: ["retry"] });
  });
});
