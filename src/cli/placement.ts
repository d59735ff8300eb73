import { existsSync } from "node:fs";
import { join } from "node:path";
import { objectOf } from "../protocol/json.ts";
import { manifestIn, PACKAGE } from "./manifest.ts";
import { WRANGLER_CONFIGS } from "./wrangler.ts";

const SUBFOLDER = "relay";

/** What an app has, and a folder fresh from `npm init` has not. */
const APP_FILES = ["src", "public", "app", "pages", "index.html", "tsconfig.json"];
const APP_SCRIPTS = ["dev", "build", "start"];

const scriptsIn = (folder: string): Record<string, unknown> => objectOf(manifestIn(folder).scripts);

function holdsRelay(folder: string): boolean {
  const runsRelay = String(scriptsIn(folder).start).startsWith(`${PACKAGE} dev`);
  return runsRelay || existsSync(join(folder, "src/relay.config.ts"));
}

function holdsApp(folder: string): boolean {
  if (holdsRelay(folder)) return false;
  const scripts = scriptsIn(folder);
  return (
    APP_SCRIPTS.some((name) => name in scripts) ||
    [...APP_FILES, ...WRANGLER_CONFIGS].some((name) => existsSync(join(folder, name)))
  );
}

/** Where `init` writes, from `folder`: there, or in a folder of its own if an app lives there. */
export function chooseFolder(folder: string): string {
  if (!holdsApp(folder)) return ".";
  const target = join(folder, SUBFOLDER);
  if (existsSync(target) && !holdsRelay(target))
    throw new Error(`${SUBFOLDER}/ is taken. Name another folder, as in \`npx ${PACKAGE} init voice\`.`);
  return SUBFOLDER;
}
