import { type RelayEnv, readVariable } from "../config/env.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { modelWarnings } from "../protocol/models.ts";
import { PHONE_SECRETS } from "../protocol/secrets.ts";
import type { Minter } from "./minter.ts";

/** A profile as the listing shows it. Only the operator is warned about its models, and sees which phone lines are on. */
export function describeProfile(profile: ResolvedProfile, minter: Minter, env: RelayEnv): object {
  const { name, kind, transport, session, upstreams } = profile;
  const aliases = upstreams.flatMap(({ model, transcriber }) => [model, transcriber]);
  const warnings = minter.kind === "backend" ? modelWarnings(session, transport, aliases) : [];
  const lines = Object.entries(PHONE_SECRETS).map(([line, secret]) => [
    line,
    readVariable(env, secret) !== undefined,
  ]);
  const phone = minter.kind === "backend" && profile.phone ? Object.fromEntries(lines) : undefined;
  return { name, type: kind?.name, transport, phone, ...(warnings.length > 0 && { warnings }) };
}
