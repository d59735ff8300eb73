import { readAdminKeys, readRelayKeys, readSecret } from "../config/env.ts";
import { locationOf } from "../config/location.ts";
import type { ResolvedConfig } from "../config/resolve.ts";
import { RelayError, toRelayError } from "../protocol/errors.ts";
import { resolveUpstream } from "../providers/endpoint.ts";
import { quotaNamespace } from "../quotas/quotas.ts";
import { databaseOf } from "../records/bindings.ts";
import { type Need, needsOf } from "../session/bindings.ts";
import { type BoundEnv, newObjectId } from "../session/namespace.ts";
import { failingWrites } from "../session/write-health.ts";

/** Throws an error that names everything that is missing, or else each kind of write that is failing. */
export async function checkHealth(env: BoundEnv, config: ResolvedConfig): Promise<void> {
  const needs: Need[] = [readRelayKeys, readAdminKeys, locationOf];
  if (config.retention || env.RELAY_QUEUE || env.RELAY_BUCKET) needs.push(databaseOf);
  for (const profile of config.profiles.values()) {
    const turnstile = profile.public?.turnstile;
    for (const upstream of profile.upstreams) needs.push(() => resolveUpstream(env, upstream));
    needs.push(...needsOf(profile));
    if (config.authenticate) needs.push(quotaNamespace);
    if (turnstile) needs.push(() => readSecret(env, turnstile.env));
  }
  const problems = [...needs, newObjectId].flatMap((read) => {
    try {
      read(env);
      return [];
    } catch (thrown) {
      return [toRelayError(thrown)];
    }
  });
  const [first] = problems;
  if (first)
    throw new RelayError(
      "not_configured",
      [...new Set(problems.map(({ message }) => message))].join(" "),
      first.param,
    );
  const failures = await failingWrites(env);
  if (failures.length > 0) throw new RelayError("writes_failing", failures.join(" "));
}
