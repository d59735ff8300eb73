import { RelayError } from "../protocol/errors.ts";
import { objectOf, textOf } from "../protocol/json.ts";
import { SHORTEST_RELAY_KEY } from "../protocol/secrets.ts";

/** The Worker's environment: your own bindings, as `wrangler types` declares them, and the relay's. */
export type RelayEnv = Cloudflare.Env & {
  OPENAI_API_KEY?: string;
  OPENAI_BASE_URL?: string;
  RELAY_API_KEY?: string;
  RELAY_ADMIN_KEY?: string;
};

export function notConfigured(name: string, cause: string): RelayError {
  return new RelayError("not_configured", `${name} ${cause}.`, name);
}

/** Reads a variable without the line break, or the byte-order mark, that `echo` or an editor added. */
export function readVariable(env: RelayEnv, name: string): string | undefined {
  return textOf(objectOf(env)[name])?.trim() || undefined;
}

export function readSecret(env: RelayEnv, name: string): string {
  const secret = readVariable(env, name);
  if (secret === undefined)
    throw notConfigured(name, `is not set. Put it in .dev.vars, or deploy with it in --secrets-file`);
  if (/[^\t\x20-\x7e]/.test(secret)) throw notConfigured(name, "holds a character that no header can carry");
  return secret;
}

function readKeyList(env: RelayEnv, name: string): [string, ...string[]] {
  const [first, ...rest] = readSecret(env, name)
    .split(",")
    .map((key) => key.trim())
    .filter(Boolean);
  if (first === undefined || [first, ...rest].some((key) => key.length < SHORTEST_RELAY_KEY)) {
    throw notConfigured(name, `needs ${SHORTEST_RELAY_KEY} characters or more in each key`);
  }
  return [first, ...rest];
}

/** The first key seals new `ek_` keys. Every one of them mints, and opens what it sealed. */
export function readRelayKeys(env: RelayEnv): [string, ...string[]] {
  return readKeyList(env, "RELAY_API_KEY");
}

/** `undefined` means that the admin routes are off. */
export function readAdminKeys(env: RelayEnv): string[] | undefined {
  return readVariable(env, "RELAY_ADMIN_KEY") ? readKeyList(env, "RELAY_ADMIN_KEY") : undefined;
}
