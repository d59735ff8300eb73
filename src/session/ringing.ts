// What both kinds of phone call do before they are answered.
import { sha256 } from "hono/utils/crypto";
import type { RelayEnv } from "../config/env.ts";
import { runHook } from "../config/hook-error.ts";
import type { IncomingCall, PhoneLine } from "../config/phone.ts";
import { computeSession, type Plan, planSession, type Terms } from "../config/plan.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { blamingConfig } from "../config/resolve.ts";
import { answerSchema } from "../config/schema.ts";
import { check } from "../protocol/check.ts";
import { DAY_MS, withDeadline } from "../protocol/clock.ts";
import type { SessionStore } from "./storage/session-store.ts";

/** For the operator's hooks together. Twilio waits 15 seconds for its answer, and OpenAI only a few. */
const HOOKS_MS = 5000;

/** Twilio's signature never expires, so only the memory of its call stops a replay. OpenAI retries for three days. */
const REMEMBERED_DAYS: Readonly<Record<PhoneLine, number>> = { twilio: 3650, sip: 4 };

export interface Ringing {
  line: PhoneLine;
  /** The carrier's or the provider's id for the call. */
  id: string;
  profile: string;
  call: IncomingCall;
}

/** `parameters` are what the carrier's stream must bring back. */
export type Answer = { refusal: "rejected" | "busy" } | { parameters: Record<string, string> };

/** Returns whether this is the first time that the call has rung. */
export function claimCall(store: SessionStore, line: PhoneLine, now: number): boolean {
  if (store.get("claim")) return false;
  const until = now + REMEMBERED_DAYS[line] * DAY_MS;
  store.put("claim", { until });
  store.wakeAt(until);
  return true;
}

/** Asks the operator's code about the call. Returns nothing if that rejects it. */
export function planCall(
  profile: ResolvedProfile,
  { line, call }: Ringing,
  env: RelayEnv,
): Promise<Plan | undefined> {
  return withDeadline(HOOKS_MS, async () => {
    const hook = profile.phone?.answer;
    const answer = hook ? await runHook("phone.answer", () => hook(call, env), profile.name) : {};
    if (!answer) return undefined;
    const { user, context } = blamingConfig(() => check(answerSchema, answer, "phone.answer()"));
    // A number can be forged, so it counts towards limits as a visitor's address does, and is nobody's `user`.
    const address =
      user === undefined
        ? (await sha256(`tel:${/\d/.test(call.from) ? call.from : "withheld"}`))?.slice(0, 32)
        : undefined;
    const terms: Terms = { user, context, address, line };
    terms.session = await computeSession(profile, terms, env);
    return planSession(profile, terms);
  });
}
