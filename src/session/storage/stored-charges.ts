import type { Charge } from "../../billing/counts.ts";
import { quotaNames } from "../../billing/lease-terms.ts";
import type { Plan } from "../../config/plan.ts";
import { DAY_MS } from "../../protocol/clock.ts";
import type { Timing } from "../../protocol/timing.ts";
import { openRecord, type SessionRecord, withCharge } from "../../records/record.ts";
import type { SessionStore } from "./session-store.ts";

export function openCharges(store: SessionStore, id: string, plan: Plan, now: number, graceMs = 0): void {
  const days = plan.profile.transcriptDays;
  store.put("books", {
    record: openRecord(id, plan, now),
    owed: [],
    quotas: Object.values(quotaNames(plan, id)),
    transcriptMs: days && Math.round(days * DAY_MS),
    resume: graceMs > 0 ? { graceMs, next: 1 } : undefined,
    done: [],
    failures: 0,
  });
}

/** Nothing is awaited here, so the postings and the totals that include them are stored together or not at all. */
export function post(
  store: SessionStore,
  charges: Charge[],
  owed: Charge[],
  now: number,
  timing?: Timing,
): void {
  store.updateCharges(({ record }) => {
    // Erasure and expiry look for a session's charges between its start and its end, and an apology comes later.
    const at = record.endedAt ?? now;
    for (const charge of charges) {
      record = withCharge(record, charge);
      store.put("posting:", { ...charge, at, seq: record.revision }, record.revision);
    }
    // New times wait for the next charge to raise the revision, so that they cause no write to the database.
    return { record: { ...record, ...(timing && { timing }) }, owed };
  });
}

/** After a restart, what was running can only be estimated. */
export function chargeOwed(store: SessionStore, now: number): void {
  post(store, store.get("books")?.owed ?? [], [], now);
}

export function closeCharges(store: SessionStore, endReason: string, now: number, timing?: Timing): void {
  store.updateCharges(({ record }) => ({
    record: { ...record, revision: record.revision + 1, endedAt: now, endReason, ...(timing && { timing }) },
    owed: [],
  }));
  store.clear("tool:");
  for (const key of ["choices", "agent", "unscreened", "blocked", "muted", "turn", "ending"] as const)
    store.delete(key);
  if (!store.get("books")?.transcriptMs) store.clearWords();
}

/** Whether the client of a call that a restart cut off may still come back. Its grace starts when this is first asked. */
export function isAwaited(store: SessionStore, now: number): boolean {
  const { resume, record } = store.get("books") ?? {};
  if (!resume || record?.endedAt !== null) return false;
  const { awaitedUntil = now + resume.graceMs } = resume;
  store.updateCharges(() => ({ resume: { ...resume, awaitedUntil } }));
  return now < awaitedUntil;
}

/** Closes charges that a restart left open, if it did. */
export function closeOrphan(store: SessionStore, reason: string, now: number): SessionRecord | undefined {
  const record = store.get("books")?.record;
  if (record?.endedAt !== null) return undefined;
  chargeOwed(store, now);
  closeCharges(store, reason, now);
  return record;
}
