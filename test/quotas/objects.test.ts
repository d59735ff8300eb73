import { expect, onTestFinished, test, vi } from "vitest";
import { RelayQuota } from "../../src/quotas/quota-object.ts";
import { quotasOf } from "../../src/quotas/quotas.ts";
import { newObjectId, phoneObject, termsStoreOf, upkeepObject } from "../../src/session/namespace.ts";
import { memorySql } from "../support/ledger.ts";

const DAY_MS = 86_400_000;
const REQUEST = { spent: 0, need: 1, want: 10, dailyLimit: 1e6, concurrent: null, ttlMs: 120_000 };

/** Real quota objects, over storage in memory, with alarms that ring as the date is moved on. */
function quotaObjects() {
  vi.useFakeTimers({ toFake: ["Date"], now: 20_000 * DAY_MS });
  // Node's stand-in for the base class refuses to be constructed.
  const base = Object.getPrototypeOf(RelayQuota);
  Object.setPrototypeOf(RelayQuota, class {});
  onTestFinished(() => {
    Object.setPrototypeOf(RelayQuota, base);
    vi.useRealTimers();
  });
  const [objects, down] = [new Map(), new Set<string>()];
  const env = {
    RELAY_QUOTA: { getByName: (name) => (down.has(name) ? {} : (objects.get(name) ?? start(name))) },
  };
  function start(name: string) {
    const rows = new Map();
    const storage = {
      sql: memorySql(),
      kv: { get: (key) => rows.get(key), put: (key, value) => rows.set(key, value) },
      getAlarm: () => object.alarmAt ?? null,
      setAlarm: (at) => (object.alarmAt = at),
      deleteAll: () => objects.delete(name),
    };
    const object = Object.assign(new RelayQuota(), { ctx: { storage }, env });
    return objects.set(name, object).get(name);
  }
  async function pass(ms: number) {
    vi.setSystemTime(Date.now() + ms);
    for (const object of objects.values()) if (object.alarmAt <= Date.now()) await object.alarm();
  }
  const quotas = quotasOf(env);
  async function spend(session: string, spent: number) {
    await quotas.lease("shard:0:profile:a", { ...REQUEST, session });
    await quotas.release("shard:0:profile:a", session, spent);
  }
  const spent = async () =>
    1e6 - (await quotas.lease("profile:a", { ...REQUEST, session: "sess", ttlMs: 0 })).unspent;
  return { objects, down, pass, spend, spent };
}

test("a shard reports its last call's spend on its alarm, and again if the profile's object was away", async () => {
  const { down, pass, spend, spent } = quotaObjects();
  await spend("sess_a", 7);
  down.add("profile:a");
  await pass(10_000);
  down.clear();
  expect(await spent()).toBe(0);
  await pass(10_000);
  expect(await spent()).toBe(7);
});

test("an idle shard erases itself before the profile's object does, and what it spends afterwards counts", async () => {
  const { objects, pass, spend, spent } = quotaObjects();
  await spend("sess_a", 7);
  for (const ms of [10_000, 9.5 * DAY_MS]) await pass(ms);
  expect([...objects.keys()]).toEqual(["profile:a"]);
  await spend("sess_b", 5);
  await pass(10_000);
  expect(await spent()).toBe(5);
  await pass(11 * DAY_MS);
  expect(objects.size).toBe(0);
});

test("an object that is in use sets its alarm once an hour, and is kept for ten days after its last request", async () => {
  const { objects, pass, spent } = quotaObjects();
  const alarms = new Set();
  for (let minute = 0; minute < 120; minute++) {
    await pass(60_000);
    await spent();
    alarms.add(objects.get("profile:a").alarmAt);
  }
  await pass(10 * DAY_MS);
  expect([alarms.size, objects.size]).toEqual([2, 1]);
});

test("every kind of object is made inside the jurisdiction, with the hint, or not at all", async () => {
  const made = [];
  const stub = (id, { locationHint }) =>
    made.push(`${id} ${locationHint}`) && { takeMint() {}, storeTerms() {} };
  const namespace = {
    jurisdiction: (where) => ({
      newUniqueId: () => where,
      getByName: (name, options) => stub(`${where} ${name}`, options),
    }),
    idFromString: (id) => id,
    get: stub,
  };
  const env = {
    RELAY_SESSION: namespace,
    RELAY_QUOTA: namespace,
    RELAY_JURISDICTION: "EU",
    RELAY_LOCATION_HINT: "weur",
  };
  phoneObject(env, "sip", "1");
  upkeepObject(env);
  await termsStoreOf(env).store("", 0);
  await quotasOf(env).takeMint("user:ada", 1);
  expect([newObjectId(env), ...made]).toEqual([
    "eu",
    "eu sip:1 weur",
    "eu upkeep weur",
    "eu weur",
    "eu user:ada weur",
  ]);

  expect(() => newObjectId({ ...env, RELAY_JURISDICTION: "europe" })).toThrow("must be one of eu,");
  namespace.jurisdiction = () => expect.unreachable("Not enabled.");
  expect(() => newObjectId(env)).toThrow("Not enabled.");
});
