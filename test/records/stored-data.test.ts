import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startEmulator } from "../../src/emulator/index.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { create } from "../support/events.ts";
import { control, LEDGER, memorySql, spend } from "../support/ledger.ts";
import { startRelay, type TestRelay } from "../support/relay.ts";
import { usageApi } from "../support/usage-api.ts";

const fixture = (name: string) => readFileSync(`test/fixtures/v1/${name}`, "utf8");
const records = JSON.parse(fixture("session.json"));
const orphan = records.books.value.record;

const emulator = await startEmulator();
const storage = mkdtempSync(join(tmpdir(), "relay-storage-"));
const start = () =>
  startRelay({ ...LEDGER, upstream: emulator.url, miniflare: { resourcePersistencePath: storage } });
let relay: TestRelay;

beforeAll(async () => {
  relay = await start();
  await control(relay, "sql", ...fixture("database.sql").trim().split(";\n"));
  await control(relay, "records", orphan.id, records);
});
afterAll(async () => {
  await relay.close();
  await emulator.close();
  rmSync(storage, { recursive: true, force: true });
});

const end = (id: string) => relay.admin(`/relay/sessions/${id}/end`, "POST");

test("after a restart, what was reported is kept, and a response whose usage never came is estimated", async () => {
  const body = { profile: "userDailyUsd", user: "unlucky" };
  const { value, session } = await relay.mint(body);
  const client = await relay.connect(value);
  await spend({ emulator }, client, 5);
  emulator.reply({ text: "Once upon a time", hold: true });
  client.send(create());
  for (let count = 0; count < 2; count++) await client.next("response.created");
  // Reading the records waits until they are on disk. Closing Miniflare then kills workerd outright.
  await control(relay, "records", session.id);
  await relay.close();
  relay = await start();

  await end(session.id);
  const summary = await relay.ended(session.id);
  expect(summary).toMatchObject({ estimated: true, responses: { num_model_requests: 2 } });
  expect(
    await control(
      relay,
      "sql",
      `SELECT estimated, cost FROM relay_usage WHERE session_id = '${session.id}' ORDER BY seq`,
    ),
  ).toEqual([
    { estimated: 0, cost: 50_000_000 },
    // The context again, and five seconds of speech.
    { estimated: 1, cost: 50_000_000 + 100 * 64_000 },
  ]);
  await expect(relay.connect(value)).rejects.toMatchObject({ code: "key_already_used" });
  await expect(relay.connect((await relay.mint(body)).value)).rejects.toMatchObject({
    code: "budget_exceeded",
  });
});

describe("what format 1 stored", () => {
  test("in the database is read", async () => {
    const { data } = await relay.admin("/relay/sessions?user=ada&status=ended");
    expect(await relay.admin(`/relay/sessions/${data.at(-1).id}`)).toMatchObject({
      profile: "kept",
      cost_usd: 0.01,
      transcript: [
        { role: "user", text: "Hello." },
        { role: "assistant", text: "Yes." },
      ],
    });
    const start_time = data.at(-1).started_at;
    const page = await usageApi(relay).costs({ start_time, user_ids: ["ada"], limit: 1 });
    expect(page.data[0].results).toMatchObject([{ amount: { value: 0.01 } }]);
  });

  test("in a session's object is settled", async () => {
    await end(orphan.id);
    const { summary, context } = await relay.logs.next(
      (line) => line.type === "hook" && line.session_id === orphan.id,
    );
    expect(context).toEqual({ plan: "pro" });
    expect(summary).toMatchObject({ user: "bo", cost_usd: 0.0464, estimated: true });
    expect(summary.transcript.slice(0, 2)).toMatchObject([{ text: "Hello." }, { text: "Yes." }]);
    const rows = await control(
      relay,
      "sql",
      `SELECT cost FROM relay_usage WHERE session_id = '${orphan.id}' ORDER BY seq`,
    );
    expect(rows).toEqual([{ cost: 20_000_000 }, { cost: 26_400_000 }]);
  });

  test("in a quota object still counts", () => {
    const table = new QuotaTable(memorySql(fixture("quota.sql")));
    const request = { session: "sess_new", spent: 0, need: 1, want: 0, dailyLimit: 1e9, ttlMs: 1 };
    expect(table.lease({ ...request, concurrent: 1 }, orphan.startedAt)).toEqual({
      admitted: false,
      live: ["sess_live"],
    });
    expect(table.lease({ ...request, concurrent: 2 }, orphan.startedAt)).toMatchObject({
      unspent: 7e8,
      unleased: 45e7 - 2,
    });
    expect(table.takeMint(1, orphan.startedAt)).toBe(false);
  });

  test("in a lease is counted once when its call renews it, and when it ends", () => {
    const [sql, now] = [memorySql(fixture("quota.sql")), orphan.startedAt];
    const request = { session: "sess_live", spent: 5, need: 6, want: 0, dailyLimit: 1e9, ttlMs: 1000 };
    new QuotaTable(sql).lease({ ...request, concurrent: 1 }, now);
    expect(new QuotaTable(sql).standing(now)).toMatchObject({ spent: 3e8 + 5, live: 1, held: 1 });
    new QuotaTable(sql).release("sess_live", 7, now);
    expect(new QuotaTable(sql).standing(now)).toMatchObject({ spent: 3e8 + 7, live: 0, held: 0 });
  });

  test("in a key opens a call", async () => {
    const client = await relay.connect(fixture("key.txt").trim());
    const { session } = await client.next("session.created");
    client.socket.close();
    expect(await relay.ended(session.id)).toMatchObject({ profile: "kept", user: "cy" });
  });
});
