// The relay's own writer, consumer, roll-ups and expiry, fed what this many calls would write.
import { expireOldest } from "../../src/records/retention.ts";
import { rollUpNewer } from "../../src/records/rollups.ts";
import { migrated } from "../../src/records/schema.ts";
import { WATCH_MS } from "../../src/session/cleanup-jobs.ts";
import { consume, deliver } from "../../src/session/delivery.ts";
import type { BoundEnv } from "../../src/session/namespace.ts";
import { CALL, entryOf, NOON } from "./calls.ts";
import { Sqlite } from "./sqlite.ts";

/** Cloudflare says only that a write takes "several milliseconds" to be stored in several places. */
export const COMMIT_MS = 4;
const MESSAGES_PER_BATCH = 100;
const UPKEEP_MS = 60_000;

export interface Store {
  sqlite: Sqlite;
  env: BoundEnv;
  db: D1Database;
  sent: { messages: number; bytes: number };
  /** Gives the consumer the full batches that wait, or all that does. */
  drain(least: number): Promise<void>;
}

export async function newStore(hasQueue: boolean): Promise<Store> {
  const sqlite = new Sqlite();
  const db = await migrated(sqlite.asD1());
  // As if the database were older than the simulated calls.
  await db.prepare("UPDATE relay_progress SET rolled_until = 0").all();
  const [waiting, sent] = [[] as string[], { messages: 0, bytes: 0 }];
  const send = async (body: string): Promise<void> => {
    waiting.push(body);
    sent.messages++;
    sent.bytes += body.length;
  };
  const env = { RELAY_DB: db, RELAY_QUEUE: hasQueue ? { send } : undefined } as unknown as BoundEnv;
  const fail = (): never => {
    throw new Error("The consumer failed.");
  };
  async function drain(least: number): Promise<void> {
    while (waiting.length >= least) {
      const batch = waiting.splice(0, MESSAGES_PER_BATCH).map((body) => ({ body, ack() {}, retry: fail }));
      await consume(batch as unknown as Message[], env, fail);
    }
  }
  return { sqlite, env, db, sent, drain };
}

/** Writes, in their order, all that `calls` at once have to write in `ms`. Call `n` starts at an even pace. */
export async function runCalls({ env, db, drain }: Store, calls: number, ms: number): Promise<void> {
  const apartMs = CALL.ms / calls;
  for (let step = 0; step * apartMs < ms; step++) {
    for (let ageMs = 0; ageMs <= CALL.ms; ageMs += WATCH_MS) {
      const call = step - Math.round(ageMs / apartMs);
      await deliver(env, entryOf(call, NOON + Math.round(call * apartMs), ageMs - WATCH_MS, ageMs));
    }
    await drain(MESSAGES_PER_BATCH);
    if ((step * apartMs) % UPKEEP_MS < apartMs) while (await rollUpNewer(db));
  }
  await drain(1);
  while (await rollUpNewer(db, { least: 1, lagMs: 0 }));
}

/** The time for which the database has been busy since this was last asked. */
export function takeBusyMs({ sqlite: { used } }: Store): number {
  const busyMs = used.cpuMs + used.transactions * COMMIT_MS;
  Object.assign(used, { cpuMs: 0, transactions: 0, rows: 0 });
  return busyMs;
}

/** Expires all that is there into a bucket, and returns the number of objects that were written. */
export async function expireAll({ db }: Store): Promise<number> {
  let puts = 0;
  const bucket = { put: async () => puts++ } as unknown as R2Bucket;
  while (await expireOldest({ db, bucket, now: NOON + 2 * 86_400_000 }, { days: 1 }));
  return puts;
}
