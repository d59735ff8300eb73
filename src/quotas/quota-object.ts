import { DurableObject } from "#platform";
import type { LeaseReply, LeaseRequest } from "../billing/lease-terms.ts";
import { DAY_MS, HOUR_MS } from "../protocol/clock.ts";
import { QuotaTable } from "./quota-table.ts";
import { type QuotaEnv, quotasOf } from "./quotas.ts";
import { REPORT_MS, Shard } from "./shard.ts";
import { MEMORY_MS } from "./stored-leases.ts";

/** Setting the alarm is a write, so an object does it only this often. */
const REARM_MS = HOUR_MS;

/** A shard forgets its total a day before the profile's object does, which would else count that total again. */
const SHARD_MEMORY_MS = MEMORY_MS - DAY_MS;

/** The profile's object, and the shard's session there. A shard that has erased itself starts a new one. */
interface Parent {
  v: 2;
  name: string;
  session: string;
}

/** One for each user, address, profile and shard that has a limit. Its methods stay compatible across deploys. */
export class RelayQuota extends DurableObject<QuotaEnv> {
  #table: QuotaTable | undefined;
  #shard: Shard | undefined;
  #isReportDue = false;

  /** With a `parent`, this object is a shard of that one. */
  lease(request: LeaseRequest, parent?: string): LeaseReply | Promise<LeaseReply> {
    return parent ? this.#useShard(parent).lease(request) : this.#use().lease(request, Date.now());
  }

  async release(session: string, spent: number, parent?: string): Promise<void> {
    if (parent) await this.#useShard(parent).release(session, spent);
    else this.#use().release(session, spent, Date.now());
  }

  takeMint(perMinute: number): boolean {
    return this.#use().takeMint(perMinute, Date.now());
  }

  /** A shard reports what is new. Any object erases itself once nobody has asked for long enough. */
  override async alarm(): Promise<void> {
    this.#isReportDue = false;
    const parent = this.ctx.storage.kv.get<Parent>("parent");
    const forgetAt = parent ? this.#open().standing(Date.now()).lastExpiry + SHARD_MEMORY_MS : 0;
    if (!parent || forgetAt <= Date.now()) {
      this.#table = this.#shard = undefined;
      return this.ctx.storage.deleteAll();
    }
    const wakeAt = await this.#shardOf(parent)
      .report()
      .then(
        () => forgetAt,
        () => Date.now() + REPORT_MS,
      );
    if (!this.#isReportDue) await this.ctx.storage.setAlarm(wakeAt);
  }

  #open(): QuotaTable {
    this.#table ??= new QuotaTable(
      this.ctx.storage.sql,
      this.ctx.storage.kv.get("parent") ? "shard" : "quota",
    );
    return this.#table;
  }

  #use(): QuotaTable {
    void this.#putOffErasing();
    return this.#open();
  }

  #useShard(name: string): Shard {
    if (!this.#isReportDue) void this.ctx.storage.setAlarm(Date.now() + REPORT_MS);
    this.#isReportDue = true;
    const { kv } = this.ctx.storage;
    const stored = kv.get<Parent>("parent");
    const parent = stored ?? { v: 2, name, session: `shard_${crypto.randomUUID()}` };
    if (!stored) kv.put("parent", parent);
    return this.#shardOf(parent);
  }

  #shardOf({ name, session }: Parent): Shard {
    this.#shard ??= new Shard({
      table: this.#open(),
      now: () => Date.now(),
      lease: (request) => quotasOf(this.env).lease(name, { ...request, session }),
    });
    return this.#shard;
  }

  /** The object leaves memory between two renewals, so only the alarm itself knows when it was set. */
  async #putOffErasing(): Promise<void> {
    const { storage } = this.ctx;
    const keptUntil = Date.now() + MEMORY_MS;
    if (((await storage.getAlarm()) ?? 0) < keptUntil) await storage.setAlarm(keptUntil + REARM_MS);
  }
}
