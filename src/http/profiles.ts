import { type RelayEnv, readVariable } from "../config/env.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { modelWarnings } from "../protocol/models.ts";
import { PHONE_SECRETS } from "../protocol/secrets.ts";
import type { Caller } from "./caller.ts";

/** A profile as the listing shows it. Only the operator is warned about its models, and sees which phone lines are on. */
export function describeProfile(profile: ResolvedProfile, caller: Caller, env: RelayEnv): object {
  const { name, kind, transport, session, upstreams } = profile;
  const aliases = upstreams.flatMap(({ model, transcriber }) => [model, transcriber]);
  const warnings = caller.kind === "backend" ? modelWarnings(session, transport, aliases) : [];
  const lines = Object.entries(PHONE_SECRETS).map(([line, secret]) => [
    line,
    readVariable(env, secret) !== undefined,
  ]);
  const phone = caller.kind === "backend" && profile.phone ? Object.fromEntries(lines) : undefined;
  return { name, type: kind?.name, transport, phone, ...(warnings.length > 0 && { warnings }) };
}
