import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { optionValues } from "./flags.ts";
import { readText } from "./text-file.ts";
import { WRANGLER_CONFIGS } from "./wrangler.ts";

/**
 * A warning for a deploy under another name whose configuration fixes the database. It is no refusal,
 * because a Worker that has always been deployed with `--name` rightly owns that database.
 */
export function sharedDatabaseWarning(args: string[]): string | undefined {
  const name = optionValues(args, "name").at(-1);
  const cwd = optionValues(args, "cwd").at(-1) ?? ".";
  const path = [...optionValues(args, "config", "c"), ...WRANGLER_CONFIGS].find((candidate) =>
    existsSync(resolve(cwd, candidate)),
  );
  if (!name || !path) return undefined;
  const config = readText(resolve(cwd, path)).replace(/^\s*(#|\/\/).*/gm, "");
  if (/\bname"?\s*[=:]\s*["']([^"']*)/.exec(config)?.[1] === name) return undefined;
  const binding = config.split(/[[\]{}]/).find((table) => /["']RELAY_DB["']/.test(table));
  const fixed = /database_(id|name)/.exec(binding ?? "")?.[0];
  return (
    fixed &&
    `Warning: ${path} sets ${fixed} for RELAY_DB, so "${name}" shares that database with every other Worker deployed from this file. To give a new Worker its own, delete database_name and database_id before its first deploy. A Worker that is already deployed keeps the database that it has.`
  );
}
