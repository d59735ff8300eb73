import { describe, expect, test, vi } from "vitest";
import { planSession } from "../../src/config/plan.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { CleanupJobs } from "../../src/session/cleanup-jobs.ts";
import { SessionStore } from "../../src/session/storage/session-store.ts";
import { closeCharges, openCharges } from "../../src/session/storage/stored-charges.ts";
import { MemoryStorage } from "../support/memory-storage.ts";
import { FakeClock, microtasks } from "../support/pure-call.ts";

const DAY_MS = 86_400_000;

function liveSession() {
  const [clock, storage, logs] = [new FakeClock(), new MemoryStorage(), []];
  const store = new SessionStore(storage);
  const profiles = { default: { session: { type: "realtime", model: "gpt-realtime-2.1" } } };
  openCharges(
    store,
    "sess_1",
    planSession(resolveConfig({ profiles }).profiles.get("default"), {}),
    clock.now(),
  );
  const chores = { hangUp: vi.fn(), release: vi.fn(), archive: vi.fn(), onSessionEnd: vi.fn() };
  const apologise = vi.fn();
  const eraseTranscript = vi.fn();
  const log = (event: string) => logs.push(event);
  const cleanup = new CleanupJobs({ store, clock, log, chores: { ...chores, apologise }, eraseTranscript });

  function end() {
    closeCharges(store, "client_closed", clock.now());
    return cleanup.tidy();
  }

  async function pass(ms: number) {
    const until = clock.now() + ms;
    while (storage.alarm <= until) {
      clock.pass(storage.alarm - clock.now());
      storage.alarm = undefined;
      await cleanup.tidy();
    }
    clock.pass(until - clock.now());
  }
  return { clock, storage, store, logs, chores, apologise, eraseTranscript, cleanup, end, pass };
}

test("a database that does not answer puts off neither hanging up nor freeing the leases", async () => {
  const { chores, cleanup, end } = liveSession();
  const write = Promise.withResolvers();
  chores.archive.mockReturnValueOnce(write.promise);
  void cleanup.tidy();
  await microtasks();
  const ending = end();
  await microtasks();
  for (const chore of Object.values(chores)) expect(chore).toHaveBeenCalledOnce();

  write.reject(new Error());
  await ending;
  expect(chores.archive.mock.lastCall[0].record.endReason).toBe("client_closed");
});

test("a live call that has not changed is not written again", async () => {
  const { chores, cleanup, pass } = liveSession();
  await cleanup.tidy();
  await pass(300_000);
  expect(chores.archive).toHaveBeenCalledOnce();
});

test("only the chore that failed is repeated, and then the object erases itself", async () => {
  const { chores, storage, end, pass } = liveSession();
  chores.archive.mockRejectedValue(new Error());
  await end();
  await pass(DAY_MS);
  chores.archive.mockResolvedValue(undefined);
  await pass(DAY_MS);
  expect(chores.archive.mock.settledResults.at(-1).type).toBe("fulfilled");
  expect(chores.onSessionEnd).toHaveBeenCalledOnce();
  expect([storage.rows.size, storage.alarm]).toEqual([0, undefined]);
});

test("a chore is given up, aloud, after a week", async () => {
  const { chores, logs, end, pass } = liveSession();
  chores.onSessionEnd.mockRejectedValue(new Error());
  await end();
  await pass(7 * DAY_MS);
  expect(logs).not.toContain("chore.abandoned");
  await pass(DAY_MS);
  expect(logs.at(-1)).toBe("chore.abandoned");
});

test("unwritten usage is never given up, though the other chores are", async () => {
  const { chores, storage, logs, end, pass } = liveSession();
  for (const chore of [chores.archive, chores.onSessionEnd]) chore.mockRejectedValue(new Error());
  await end();
  await pass(60 * DAY_MS);
  expect(logs.filter((event) => event === "chore.abandoned")).toHaveLength(1);
  chores.archive.mockResolvedValue(undefined);
  await pass(3_600_000);
  expect([chores.archive.mock.settledResults.at(-1).type, storage.rows.size]).toEqual(["fulfilled", 0]);
});

test.each(["works", "keeps failing"])("a transcript is deleted in time if the hook %s", async (hook) => {
  const { chores, store, clock, eraseTranscript, end, pass } = liveSession();
  if (hook !== "works") chores.onSessionEnd.mockRejectedValue(new Error());
  store.updateCharges(() => ({ transcriptMs: DAY_MS }));
  store.put("item:", { text: "Hello" }, 1);
  store.put("expiry", { at: clock.now() + DAY_MS });
  await end();
  await pass(DAY_MS - 1);
  expect(eraseTranscript).not.toHaveBeenCalled();
  await pass(3_600_000);
  expect(eraseTranscript).toHaveBeenCalledOnce();
  expect(store.list("item:")).toEqual([]);
});

test("an open SIP line is looked at every few seconds, but reported no more often than another call", async () => {
  const { chores, store, storage, clock, cleanup, pass } = liveSession();
  store.updateCharges(() => ({ providerCall: { id: "rtc_1", upstream: 0, isOpenLine: true } }));
  await cleanup.tidy();
  expect(storage.alarm - clock.now()).toBe(3000);
  store.updateCharges(({ record }) => ({ record: { ...record, revision: record.revision + 1 } }));
  await pass(27_000);
  expect(chores.archive).toHaveBeenCalledTimes(1);
  await pass(3000);
  expect(chores.archive).toHaveBeenCalledTimes(2);
});

describe("a SIP call that has ended", () => {
  function sipCall(keptMs?: number) {
    const session = liveSession();
    const keptUntil = keptMs && session.clock.now() + keptMs;
    const providerCall = { id: "rtc_1", upstream: 0, isOpenLine: true, keptUntil };
    session.store.updateCharges(() => ({ providerCall }));
    const counts = () =>
      [session.apologise, session.chores.hangUp, session.chores.release].map(({ mock }) => mock.calls.length);
    return { ...session, counts };
  }

  test("gives way to the same number's next call only when its apology is over", async () => {
    const { apologise, cleanup, counts, end } = sipCall();
    const speaking = Promise.withResolvers();
    apologise.mockReturnValue(speaking.promise);
    void end();
    const isFree = cleanup.freePlace();
    await microtasks();
    expect(counts()).toEqual([1, 0, 0]);
    speaking.resolve(undefined);
    expect(await isFree).toBe(true);
  });

  test("in a transfer is left alone for a time, with its budget held for the apology that follows", async () => {
    const { chores, counts, end, pass } = sipCall(30_000);
    await end();
    await pass(29_999);
    expect([...counts(), chores.onSessionEnd.mock.calls.length]).toEqual([0, 0, 0, 1]);
    await pass(1);
    expect(counts()).toEqual([1, 1, 1]);
  });

  test("in a transfer is hung up on time though the database is down", async () => {
    const { chores, end, pass } = sipCall(20_000);
    chores.archive.mockRejectedValue(new Error());
    await end();
    await pass(20_000);
    expect(chores.hangUp).toHaveBeenCalledOnce();
  });

  test("in a transfer gives way at once, without a hang-up, and has no budget left for an apology", async () => {
    const { store, cleanup, counts, end } = sipCall(30_000);
    await end();
    expect([await cleanup.freePlace(), ...counts()]).toEqual([true, 0, 0, 1]);
    expect(store.get("books").providerCall.isOpenLine).toBe(false);
  });
});
