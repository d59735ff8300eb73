import { readRelayKeys } from "../config/env.ts";
import type { ResolvedConfig } from "../config/resolve.ts";
import { unsealTerms } from "../keys/grant.ts";
import { systemClock, withDeadline } from "../protocol/clock.ts";
import { KINDS } from "../protocol/kinds.ts";
import { hangUp } from "../providers/api.ts";
import { type ResolvedUpstream, resolveUpstream, upstreamAt } from "../providers/endpoint.ts";
import { quotasOf } from "../quotas/quotas.ts";
import { type SessionRecord, summarise } from "../records/record.ts";
import { apologise } from "./apology.ts";
import { deliver } from "./delivery.ts";
import type { BoundEnv } from "./namespace.ts";
import type { SessionStore, StoredCharges } from "./storage/session-store.ts";
import { transcriptIn } from "./storage/transcript.ts";
import { sidebandDial } from "./websocket.ts";

const PATIENCE_MS = 20_000;
/** As many as fit in a message of the queue, beside their record. */
const POSTINGS_PER_WRITE = 250;

/** What a session owes to the world outside its object. Each can be repeated safely, but for the operator's hook. */
export interface Chores {
  apologise(charges: StoredCharges): Promise<void>;
  hangUp(charges: StoredCharges): Promise<void>;
  release(charges: StoredCharges): Promise<void>;
  archive(charges: StoredCharges): Promise<void>;
  onSessionEnd(charges: StoredCharges): Promise<void>;
}

export function choresOf(config: ResolvedConfig, env: BoundEnv, store: SessionStore): Chores {
  const transcriptOf = ({ transcriptMs, record, erased }: StoredCharges) =>
    transcriptMs && record.endedAt !== null && !erased
      ? { items: transcriptIn(store), expiresAt: record.endedAt + transcriptMs }
      : undefined;

  /** A deploy may have removed the call's profile. The default upstream is the best guess then. */
  function providerOf(record: SessionRecord, upstream: number): ResolvedUpstream {
    const profile = config.profiles.get(record.profile);
    return resolveUpstream(env, profile ? upstreamAt({ profile }, upstream) : {});
  }

  return {
    async apologise({ providerCall, record }) {
      const profile = config.profiles.get(record.profile);
      if (!providerCall || !profile) return;
      const dial = sidebandDial(
        providerOf(record, providerCall.upstream),
        KINDS[record.type],
        providerCall.id,
      );
      await apologise(store, profile, dial, systemClock);
    },

    async hangUp({ providerCall, record }) {
      if (!providerCall) return;
      await hangUp(
        providerOf(record, providerCall.upstream),
        KINDS[record.type],
        providerCall.id,
        PATIENCE_MS,
      );
    },

    async release({ quotas, record }) {
      await Promise.all(quotas.map((name) => quotasOf(env).release(name, record.id, record.cost)));
    },

    async archive(charges) {
      if (!env.RELAY_DB) return;
      const { record, erased } = charges;
      const transcript = transcriptOf(charges);
      if (transcript) store.put("expiry", { at: transcript.expiresAt });
      for (let more = true; more; ) {
        const postings = store.list("posting:", POSTINGS_PER_WRITE);
        more = postings.length === POSTINGS_PER_WRITE;
        // A posting that the database has must never be one that a restart could make this object forget.
        await store.sync();
        await deliver(env, { record, postings, transcript: more ? undefined : transcript, erased });
        for (const { seq } of postings) store.delete("posting:", seq);
        // After a restart these would only be delivered again.
        store.putOff();
      }
    },

    async onSessionEnd(charges) {
      const { onSessionEnd } = config;
      if (!onSessionEnd) return;
      // The first release stored the context only inside the sealed terms.
      const terms = await unsealTerms(store.get("terms")?.sealed ?? "", readRelayKeys(env));
      const summary = { ...summarise(charges.record), transcript: transcriptOf(charges)?.items };
      const context = {
        user: summary.user ?? undefined,
        context: store.get("context") ?? terms?.context ?? {},
        env,
      };
      await withDeadline(PATIENCE_MS, async () => onSessionEnd(summary, context));
    },
  };
}
