import { type RelayEnv, readRelayKeys } from "../config/env.ts";
import { runHook } from "../config/hook-error.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { blamingConfig, type ResolvedConfig } from "../config/resolve.ts";
import { identitySchema } from "../config/schema.ts";
import type { Identity } from "../config/types.ts";
import { presentsOneOf } from "../keys/bearer.ts";
import { check } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";

/** Who is minting: the operator's own backend, someone whom `authenticate` vouched for, or anyone at all. */
export type Minter = { kind: "backend" } | ({ kind: "visitor" | "stranger" } & Identity);

export function unauthenticated(config: ResolvedConfig): RelayError {
  const wanted = config.authenticate
    ? "credentials that the relay accepts"
    : "RELAY_API_KEY as a Bearer token";
  return new RelayError("invalid_api_key", `Minting a key takes ${wanted}, unless the profile is public.`);
}

export async function identify(request: Request, env: RelayEnv, config: ResolvedConfig): Promise<Minter> {
  if (await presentsOneOf(request, readRelayKeys(env))) return { kind: "backend" };

  // A copy, so that a hook may read the body.
  const identity = await runHook("authenticate", () =>
    config.authenticate?.(new Request(request.clone()), env),
  );
  if (identity)
    return { kind: "visitor", ...blamingConfig(() => check(identitySchema, identity, "authenticate()")) };
  if ([...config.profiles.values()].some((profile) => profile.public))
    return { kind: "stranger", profiles: [] };
  throw unauthenticated(config);
}

/** Whether the caller may use a profile in their own right, and not only because it is public. */
export function isEntitled(minter: Minter, profile: string): boolean {
  return minter.kind === "backend" || (minter.profiles ?? ["default"]).includes(profile);
}

export function mayUse(minter: Minter, profile: ResolvedProfile): boolean {
  return profile.public !== undefined || isEntitled(minter, profile.name);
}
