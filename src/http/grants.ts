import { readRelayKeys } from "../config/env.ts";
import { KEY_SECONDS } from "../config/limits.ts";
import type { Plan } from "../config/plan.ts";
import { type Grant, issueKey } from "../keys/grant.ts";
import { type BoundEnv, newObjectId, termsStoreOf } from "../session/namespace.ts";

/** Makes the key to a new session. Its object is not touched, so that it will start near whoever connects. */
export async function grantFor(
  { profile, terms }: Plan,
  env: BoundEnv,
  seconds: number = KEY_SECONDS.standard,
): Promise<{ key: string; grant: Grant }> {
  const objectId = newObjectId(env);
  const grant = { objectId, profile: profile.name, expiresAt: Date.now() + seconds * 1000, terms };
  return { key: await issueKey(grant, readRelayKeys(env)[0], termsStoreOf(env)), grant };
}
