import { describe, expect, test, vi } from "vitest";
import { CallSpend } from "../../src/billing/call-spend.ts";
import { fromUsd } from "../../src/billing/cost.ts";
import { LEASE_MS } from "../../src/billing/lease.ts";
import { QuotaOverloaded, quotaUnavailable } from "../../src/billing/lease-terms.ts";
import { Lifetime } from "../../src/call/lifetime.ts";
import { planSession } from "../../src/config/plan.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { quotasOf } from "../../src/quotas/quotas.ts";
import { Shard } from "../../src/quotas/shard.ts";
import { lenderOf } from "../../src/session/places.ts";
import { Dice } from "../simulation/dice.ts";
import { append, modelResponse, newId, silence } from "../support/events.ts";
import { cents, memorySql } from "../support/ledger.ts";
import { FakeClock, microtasks } from "../support/pure-call.ts";

/** One user's quota, and calls that draw on it. */
function account(limits: object) {
  const clock = new FakeClock();
  const table = new QuotaTable(memorySql());
  const audio = { input: { transcription: { model: "whisper-1" } } };
  const session = { type: "realtime", model: "gpt-realtime-2.1", audio };
  const profiles = { default: { session, limits } };
  const plan = planSession(resolveConfig({ profiles }).profiles.get("default"), { user: "ada" });
  const quota = { reachable: true, requests: 0, failure: quotaUnavailable };

  async function lease(_, request) {
    quota.requests++;
    if (!quota.reachable) throw quota.failure();
    return table.lease(request, clock.now());
  }

  async function open() {
    const life = new Lifetime(clock, () => {});
    const call = { id: newId("sess"), life, spent: 0, error: undefined, announced: [] };
    life.onEnd((error) => (call.error = error?.code));
    const spend = new CallSpend({
      id: call.id,
      plan,
      clock: life,
      quotas: { lease },
      spent: 0,
      post: (charges) => charges.map(({ cost }) => (call.spent += cost)),
      exhausted: (error) => life.end(error),
    });
    spend.listener.announce = (event) => call.announced.push(event);
    spend.observe({ type: "session.updated", session }, []);
    await spend.admit();
    spend.start();
    function charge(amount: number) {
      spend.responseEnded(modelResponse().done("completed", { usage: cents(amount) }).response);
      life.guard(() => spend.enforce());
    }
    const ask = () => spend.cover(spend.quote({}).cost);
    const run = (count: number) => spend.reserve(Array(count).fill(spend.quote({})));
    return Object.assign(call, { spend, charge, ask, run });
  }

  async function pass(ms: number) {
    for (let left = ms; left > 0; left -= 1000) {
      clock.pass(1000);
      await microtasks();
    }
  }
  return { clock, table, quota, open, pass };
}

test("turns and audio within a slice call no quota object", async () => {
  const { open, quota } = account({ userDailyUsd: 5 });
  const { spend, charge, ask } = await open();
  for (let turn = 0; turn < 15; turn++) {
    expect([spend.allows(append(silence(20))), ask()]).toEqual([true, "covered"]);
    charge(1);
  }
  expect(quota.requests).toBe(1);
});

test("a live call keeps its place, and a crashed one loses it when its lease runs out", async () => {
  const { open, pass } = account({ userConcurrent: 1 });
  const first = await open();
  await pass(2 * LEASE_MS);
  await expect(open()).rejects.toMatchObject({ code: "too_many_sessions" });
  first.life.end();
  await expect(open()).rejects.toMatchObject({ code: "too_many_sessions" });
  await pass(LEASE_MS);
  await open();
});

test("a call waits while another has reserved what is left, and goes on when that is given back", async () => {
  const { open, pass } = account({ userDailyUsd: 0.2 });
  const [first, second] = [await open(), await open()];
  first.ask();
  await microtasks();
  first.run(1);
  second.ask();
  await microtasks();
  expect([first.spend.cover(), second.ask()]).toEqual(["covered", "denied"]);

  first.charge(1);
  first.run(0);
  await pass(1000);
  second.ask();
  await microtasks();
  expect(second.ask()).toBe("covered");
});

test("it is warned and ended if that takes a minute, and the money returns if the other has crashed", async () => {
  const { open, pass } = account({ userDailyUsd: 0.2 });
  const [holder, waiter] = [await open(), await open()];
  holder.ask();
  await microtasks();
  holder.life.end();
  waiter.spend.listener.funded = waiter.ask;
  waiter.ask();
  await pass(59_000);
  expect(waiter.error).toBeUndefined();
  await pass(3000);
  expect([waiter.announced.at(-1).type, waiter.error]).toEqual(["relay.budget.warning", "budget_exceeded"]);

  await pass(LEASE_MS);
  const next = await open();
  next.ask();
  await microtasks();
  expect(next.ask()).toBe("covered");
});

test("a repeated report counts once, and the budget is new at midnight UTC", async () => {
  const { open, table, clock } = account({ userDailyUsd: 1 });
  for (let repeat = 0; repeat < 3; repeat++) table.release("sess_a", fromUsd(0.6), clock.now());
  (await open()).life.end();
  table.release("sess_b", fromUsd(0.4), clock.now());
  clock.pass(86_400_000 - (clock.now() % 86_400_000) - 1);
  await expect(open()).rejects.toMatchObject({ code: "budget_exceeded" });
  clock.pass(1);
  await open();
});

test("what is spent while a lease is being renewed is checked as well", async () => {
  const { open, pass } = account({ userDailyUsd: 1 });
  const call = await open();
  call.charge(30);
  call.charge(70);
  await microtasks();
  await pass(1);
  expect(call.error).toBe("budget_exceeded");
});

test("responses run side by side only on money that the call has leased", async () => {
  const { open, table, clock, quota } = account({ userDailyUsd: 10 });
  const [early, late] = [await open(), await open()];
  for (const call of [early, late]) call.run(2);
  expect(early.ask()).toBe("asking");
  await microtasks();
  expect(early.ask()).toBe("covered");

  table.release("sess_other", fromUsd(8.7), clock.now());
  for (let tries = 0; tries < 3; tries++) {
    expect(late.ask()).not.toBe("covered");
    await microtasks();
  }
  expect([quota.requests, late.error]).toEqual([4, undefined]);
});

test("a call outlasts a short absence of its quota object, and ends if its lease runs out", async () => {
  const { open, pass, quota } = account({ userDailyUsd: 5 });
  const call = await open();
  quota.reachable = false;
  await pass(LEASE_MS / 2);
  expect(call.ask()).toBe("covered");
  quota.reachable = true;
  await pass(LEASE_MS);
  expect(call.error).toBeUndefined();

  quota.reachable = false;
  await pass(LEASE_MS + 2000);
  expect(call.error).toBe("quota_unavailable");
});

test("a call that has used its slice sends nothing more while its quota object is away, and then ends", async () => {
  const { open, pass, quota } = account({ userDailyUsd: 5 });
  const call = await open();
  quota.reachable = false;
  call.charge(60);
  expect([call.ask(), call.spend.allows(append(silence(20)))]).toEqual(["asking", false]);
  await pass(6000);
  expect(call.error).toBe("quota_unavailable");
});

test("an overloaded quota object is left alone until the next renewal is due", async () => {
  const { open, pass, quota } = account({ userDailyUsd: 5 });
  const call = await open();
  Object.assign(quota, { reachable: false, failure: () => new QuotaOverloaded() });
  await pass(79_000);
  expect([quota.requests, call.error]).toEqual([2, undefined]);
});

describe("a lease that fails", () => {
  async function attempt(marks: object[]) {
    let attempts = 0;
    const lease = async () => {
      if (marks[attempts++]) throw Object.assign(new Error("Failed."), marks[attempts - 1]);
      return { admitted: true };
    };
    const clock = new FakeClock();
    const quotas = quotasOf({ RELAY_QUOTA: { getByName: () => ({ lease }) } }, clock);
    const outcome = quotas.lease("user:ada", {}).then(
      () => "admitted",
      ({ code }) => code,
    );
    for (let lap = 0; lap < 4; lap++) await microtasks().then(() => clock.pass(400));
    return [await outcome, attempts];
  }

  test.each([{ retryable: true }, { durableObjectReset: true }])(
    "with %o is asked for again, twice at most",
    async (mark) => {
      expect(await attempt([mark, mark])).toEqual(["admitted", 3]);
      expect(await attempt([mark, mark, mark])).toEqual(["quota_unavailable", 3]);
    },
  );

  test.each([{ overloaded: true }, { overloaded: true, retryable: true }, {}])(
    "with %o is not",
    async (mark) => {
      expect(await attempt([mark])).toEqual(["quota_unavailable", 1]);
    },
  );
});

test("a request that arrives after a later one takes nothing from the call", () => {
  const table = new QuotaTable(memorySql());
  const request = { spent: 0, need: 1, want: 0, dailyLimit: 100, concurrent: null, ttlMs: LEASE_MS };
  table.lease({ ...request, session: "sess_a", reach: 500, expiresAt: LEASE_MS + 1 }, 5);
  table.lease({ ...request, session: "sess_a", expiresAt: LEASE_MS }, 6);
  expect(table.lease({ ...request, session: "sess_b" }, 7)).toMatchObject({ ceiling: 0 });
});

describe("the totals that a quota object keeps", () => {
  const DAY_MS = 86_400_000;
  const request = { spent: 0, need: 1, want: 10, dailyLimit: 1e9, concurrent: null, ttlMs: LEASE_MS };

  test("are those of its leases as they are taken, spent, released and expire, past midnight and restarts", () => {
    const [sql, dice, leases, days] = [memorySql(), new Dice(1), {}, [0, 0]];
    let table = new QuotaTable(sql);
    for (let [step, now] = [0, DAY_MS - 2e6]; step < 500; step++, now += dice.pick([0, 1000, 30_000])) {
      const [session, spent] = [`sess_${(step >> 4) + dice.pick([0, 1, 2, 3])}`, dice.pick([0, step])];
      const [own = { spent: 0 }, day] = [leases[session], Math.floor(now / DAY_MS)];
      days[day] += Math.max(0, spent - own.spent);
      leases[session] = Object.assign(own, { spent: Math.max(spent, own.spent) });
      if (dice.chance(0.1)) {
        table.release(session, spent, now);
        own.until = 0;
      } else {
        const ttlMs = dice.pick([0, LEASE_MS, LEASE_MS]);
        const { admitted, reach } = table.lease({ ...request, session, spent, need: spent + 1, ttlMs }, now);
        if (admitted) Object.assign(own, { reach, until: now + ttlMs });
      }
      if (dice.chance(0.2)) table = new QuotaTable(sql);

      const live = Object.values(leases).filter(({ until }) => until > now);
      const held = live.reduce((sum, { reach, spent }) => sum + Math.max(0, reach - spent), 0);
      const { lastExpiry, ...totals } = table.standing(now);
      expect(totals).toEqual({ spent: days[day], live: live.length, held });
      expect(live.filter(({ until }) => until > lastExpiry)).toEqual([]);
    }
    expect(days).not.toContain(0);
  });

  test("let a renewal write one row, with no index", () => {
    const sql = memorySql();
    const table = new QuotaTable(sql);
    const changes = () => sql.exec("SELECT total_changes() AS n").toArray()[0].n;
    const before = changes();
    for (let step = 0; step < 10; step++)
      table.lease({ ...request, session: "sess_a", spent: step }, step * 40_000);
    expect(changes() - before).toBe(10);
    expect(sql.exec("SELECT name FROM sqlite_master WHERE tbl_name = 'live_leases'").toArray()).toHaveLength(
      1,
    );
  });

  test("spare a request from reading the other leases", () => {
    const sql = memorySql();
    const table = new QuotaTable(sql);
    for (let index = 0; index < 50; index++) table.lease({ ...request, session: `sess_${index}` }, index);
    // Only a table that adds the rows up again would see this.
    sql.exec("UPDATE live_leases SET ceiling = 1e9");
    expect(table.lease({ ...request, session: "sess_new" }, 50)).toMatchObject({ ceiling: 11 });
  });
});

test("among many leases, those that expire one after another are found together", () => {
  const table = new QuotaTable(memorySql());
  const request = { spent: 0, need: 1, want: 10, dailyLimit: 1e9, concurrent: null, ttlMs: LEASE_MS };
  for (let index = 0; index < 1000; index++) table.lease({ ...request, session: `sess_${index}` }, index);
  expect([0, 5, 10].map((ms) => table.standing(LEASE_MS + ms).live)).toEqual([999, 999, 989]);
});

describe("a shard with an ample budget", () => {
  function sharded() {
    const [clock, profile, asked] = [new FakeClock(), new QuotaTable(memorySql()), []];
    const shard = new Shard({
      table: new QuotaTable(memorySql(), "shard"),
      now: () => clock.now(),
      lease: async (request) =>
        profile.lease({ ...asked[asked.push(request) - 1], session: "shard" }, clock.now()),
    });
    const terms = { spent: 0, need: 1, want: 100, dailyLimit: 1e9, concurrent: null, ttlMs: LEASE_MS };
    const lease = (session: string) => shard.lease({ ...terms, session });
    return { clock, profile, asked, shard, lease };
  }

  test("asks once for the calls that come together, and not again for ten seconds", async () => {
    const { clock, asked, lease } = sharded();
    const all = () => Promise.all(Array.from({ length: 200 }, (_, index) => lease(`sess_${index}`)));
    await all();
    clock.pass(9000);
    expect(new Set((await all()).map(({ ceiling }) => ceiling))).toEqual(new Set([101]));
    expect(asked).toHaveLength(2);
    clock.pass(1000);
    await all();
    expect(asked).toHaveLength(3);
  });

  test("reports what was spent once, on the day that it reports, and gives back the rest", async () => {
    const { clock, profile, shard, lease } = sharded();
    await lease("sess_a");
    await shard.release("sess_a", 60);
    for (const spent of [60, 0]) {
      await shard.report();
      expect(profile.standing(clock.now())).toMatchObject({ spent, held: 0 });
      clock.pass(86_400_000);
    }
  });
});

test("a call that is restarted after the shards have changed stays with the one that knows it", async () => {
  const getByName = vi.fn(() => ({ lease: () => ({ admitted: true }) }));
  const lender = lenderOf({ RELAY_QUOTA: { getByName } }, ["user:ada", "shard:1:profile:default"]);
  for (const name of ["user:ada", "shard:7:profile:default", "profile:default"]) await lender.lease(name, {});
  expect(getByName.mock.calls.map(([name]) => name)).toEqual([
    "user:ada",
    ...Array(2).fill("shard:1:profile:default"),
  ]);
});

test("the right to mint comes back at an even rate", () => {
  const table = new QuotaTable(memorySql());
  const taken = [0, 0, 0, 29_000, 30_000, 30_000].map((now) => table.takeMint(2, now));
  expect(taken).toEqual([true, true, false, false, true, false]);
});
