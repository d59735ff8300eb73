// The relay's own leases, shards and quota tables, for this many calls of one profile, on a simulated clock.
import type { Exposure } from "../../src/billing/allowance.ts";
import { fromUsd } from "../../src/billing/cost.ts";
import { Lease } from "../../src/billing/lease.ts";
import type { LeaseReply, LeaseRequest } from "../../src/billing/lease-terms.ts";
import { resolveLimits } from "../../src/config/limits.ts";
import type { Clock } from "../../src/protocol/clock.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { REPORT_MS, Shard } from "../../src/quotas/shard.ts";
import { CALL, NOON, sessionId } from "./calls.ts";
import { cpuMs, Sqlite } from "./sqlite.ts";

const TICK_MS = 20;
const RESPONSE_MS = 2000;

/** Calls join during the first of these, at the ages that they would have, and the second is measured. */
const PHASE_MS = 40_000;

class TickingClock implements Clock {
  #tick = 0;
  readonly #due = new Map<number, Set<() => void>>();

  now(): number {
    return NOON + this.#tick * TICK_MS;
  }

  after(ms: number, run: () => void): () => void {
    const tick = this.#tick + Math.max(1, Math.ceil(ms / TICK_MS));
    const due = this.#due.get(tick) ?? new Set();
    const timer = (): void => run();
    this.#due.set(tick, due.add(timer));
    return () => void due.delete(timer);
  }

  async pass(ms: number): Promise<void> {
    for (let left = ms; left > 0; left -= TICK_MS) {
      for (const run of this.#due.get(++this.#tick) ?? []) run();
      this.#due.delete(this.#tick);
      await new Promise(setImmediate);
    }
  }
}

interface Quota {
  lease(request: LeaseRequest): LeaseReply | Promise<LeaseReply>;
  release(session: string, spent: number): unknown;
}

/** As `CallSpend` uses a lease: each turn waits until its worst case is covered, and is then charged. */
function startCall(
  clock: Clock,
  quota: Quota,
  usd: number,
  id: string,
  ms: number,
  failed: () => void,
): void {
  let [spent, reserved, isWaiting, isOver] = [0, 0, false, false];
  const exposure = (cost: number): Exposure => ({
    floor: spent + 1,
    need: spent + 1,
    total: spent + 1 + cost,
  });
  const own: Clock = {
    now: () => clock.now(),
    after: (wait, run) => clock.after(wait, () => isOver || run()),
  };
  const slices = { want: CALL.worstCase + fromUsd(0.25), useful: CALL.worstCase, least: fromUsd(0.01) };
  const lease = new Lease("profileDailyUsd", {
    clock: own,
    limits: resolveLimits({ profileDailyUsd: usd }),
    lease: async (request) => quota.lease({ ...request, session: id }),
    standing: () => ({ spent, exposure: exposure(reserved), isBusy: reserved > 0, slices }),
    renewed: () => isWaiting && respond(),
    failed: () => isOver || failed(),
  });
  function respond(): void {
    isWaiting = lease.cover(exposure(CALL.worstCase)) !== "covered";
    if (isWaiting) return;
    reserved = CALL.worstCase;
    own.after(RESPONSE_MS, () => {
      [spent, reserved] = [spent + CALL.turnCost, 0];
      lease.rested();
      own.after(CALL.turnMs - RESPONSE_MS, respond);
    });
  }
  lease.admit().then(() => {
    lease.keepRenewed();
    own.after(CALL.turnMs / 2, respond);
  }, failed);
  own.after(ms, () => {
    isOver = true;
    quota.release(id, spent);
  });
}

export interface QuotaLoad {
  /** Requests a second. */
  profile: number;
  busiestShard: number;
  /** For one request to the profile's object. */
  cpuMicros: number;
  failedCalls: number;
  bytesPerLease: number;
}

export async function loadQuotas(calls: number, shards: number, usd: number): Promise<QuotaLoad> {
  const [clock, sqlite] = [new TickingClock(), new Sqlite()];
  const table = new QuotaTable(sqlite.asObjectStorage());
  const seen = { requests: new Map<Quota, number>(), cpuMs: 0, failedCalls: 0 };
  const travel = (): Promise<void> => new Promise((resolve) => clock.after(TICK_MS, resolve));

  /** Counts the requests, and puts a tick of network on each side of them. */
  function afar(quota: Quota): Quota {
    async function send<T>(request: () => T): Promise<Awaited<T>> {
      await travel();
      seen.requests.set(quota, (seen.requests.get(quota) ?? 0) + 1);
      const start = quota === profile ? cpuMs() : undefined;
      const reply = request();
      if (start !== undefined) seen.cpuMs += cpuMs() - start;
      await reply;
      await travel();
      return await reply;
    }
    return {
      lease: (request) => send(() => quota.lease(request)),
      release: (session, spent) => send(() => quota.release(session, spent)),
    };
  }
  const profile: Quota = {
    lease: (request) => table.lease(request, clock.now()),
    release: (session, spent) => table.release(session, spent, clock.now()),
  };
  function newShard(_: unknown, index: number): Quota {
    const shard = new Shard({
      table: new QuotaTable(new Sqlite().asObjectStorage(), "shard"),
      now: () => clock.now(),
      lease: async (request) => afar(profile).lease({ ...request, session: `shard_${index}` }),
    });
    const report = (): unknown => clock.after(REPORT_MS, () => void shard.report().then(report));
    report();
    return shard;
  }

  const quotas = (shards > 1 ? Array.from({ length: shards }, newShard) : [profile]).map(afar);
  let started = 0;
  function line(ms: number): void {
    const call = started++;
    startCall(clock, quotas[call % shards] ?? profile, usd, sessionId(call), ms, () => seen.failedCalls++);
    clock.after(ms, () => line(CALL.ms));
  }
  for (let call = 0; call < calls; call++) {
    const [joinsAt, endsAt] = [(call * PHASE_MS) / calls, PHASE_MS + ((call * 0.618) % 1) * CALL.ms];
    clock.after(joinsAt, () => line(endsAt - joinsAt));
  }
  await clock.pass(PHASE_MS);
  Object.assign(seen, { requests: new Map(), cpuMs: 0 });
  await clock.pass(PHASE_MS);

  const requests = seen.requests.get(profile) ?? 0;
  seen.requests.delete(profile);
  return {
    profile: (requests * 1000) / PHASE_MS,
    busiestShard: (Math.max(0, ...seen.requests.values()) * 1000) / PHASE_MS,
    cpuMicros: (seen.cpuMs * 1000) / requests,
    failedCalls: seen.failedCalls,
    bytesPerLease: sqlite.bytesOf("leases") / (started - calls),
  };
}
