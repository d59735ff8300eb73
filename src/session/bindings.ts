import { needsQuotas } from "../config/budgets.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { resolveUpstream } from "../providers/endpoint.ts";
import { quotaNamespace } from "../quotas/quotas.ts";
import { databaseOf } from "../records/bindings.ts";
import type { BoundEnv } from "./namespace.ts";

/** Reads a binding or a secret, and throws if it is missing. */
export type Need = (env: BoundEnv) => unknown;

/** What no call on this profile can start without. */
export function needsOf({ limits, transcriptDays, upstreams }: ResolvedProfile): Need[] {
  return [
    ...(needsQuotas(limits) ? [quotaNamespace] : []),
    ...(transcriptDays ? [databaseOf] : []),
    (env) => resolveUpstream(env, upstreams[0]),
  ];
}

/** Names a missing binding or secret now, and not in the middle of the call. */
export function checkBindings(profile: ResolvedProfile, env: BoundEnv): void {
  for (const need of needsOf(profile)) need(env);
}
