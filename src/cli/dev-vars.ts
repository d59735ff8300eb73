import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { parseDotenv, type Variables } from "./dotenv.ts";
import { readText } from "./text-file.ts";

export const DEV_VARS = ".dev.vars";
/** The `OPENAI_API_KEY` of a relay that is pointed at the emulator. */
export const EMULATOR_KEY = "sk-emulator";
const LOCAL_SECRETS = ".wrangler/local-secrets.env";

/** A variable that is empty counts as not set. */
export function withoutEmpty(variables: Variables): Variables {
  return Object.fromEntries(
    Object.entries(variables).flatMap(([name, value]) => (value.trim() ? [[name, value.trim()]] : [])),
  );
}

/** The variables in a dotenv file, or none if there is no such file. */
export function readVariables(path: string): Variables {
  return existsSync(path) ? withoutEmpty(parseDotenv(readText(path), path)) : {};
}

export function writeVariables(path: string, variables: Variables): void {
  const lines = Object.entries(variables).map(([name, value]) => {
    const quote = ["'", "`", '"'].find((mark) => !value.includes(mark));
    if (!quote) throw new Error(`${name} holds all three kinds of quotation mark, which no dotenv file can.`);
    // Wrangler expands `$NAME` in a file given with --env-file, which it does not in .dev.vars.
    return `${name}=${quote}${value.replaceAll("$", "\\$")}${quote}\n`;
  });
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, lines.join(""), { mode: 0o600 });
}

export function newSecret(): string {
  return randomBytes(24).toString("hex");
}

/** Of a comma-separated list, the key that is current. */
export function firstKey(list: string | undefined): string | undefined {
  return list?.split(",")[0]?.trim() || undefined;
}

/** Makes each of the relay's keys once and keeps it, so that links and scripts survive a restart. */
export function makeLocalSecrets(): Variables {
  const { RELAY_API_KEY = newSecret(), RELAY_ADMIN_KEY = newSecret() } = readVariables(LOCAL_SECRETS);
  writeVariables(LOCAL_SECRETS, { RELAY_API_KEY, RELAY_ADMIN_KEY });
  return { RELAY_API_KEY, RELAY_ADMIN_KEY };
}

/** The keys that `dev` has made in this folder. */
export function localSecrets(): Variables {
  return readVariables(LOCAL_SECRETS);
}

/** Where `deploy` keeps the keys that it made for a host. Cloudflare never shows a secret again. */
export function deployedSecretsPath(host: string): string {
  return `.wrangler/deployed/${host.replace(/[^\w.-]/g, "_")}.env`;
}
