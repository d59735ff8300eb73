import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";

/** In wrangler's own order: it takes the first that exists. */
export const WRANGLER_CONFIGS: readonly string[] = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

/** Wrangler's own floor is 22.19. */
const OLDEST_NODE = 23;

function installed(name: string, path: string): string | undefined {
  try {
    return join(dirname(createRequire(resolve("package.json")).resolve(`${name}/package.json`)), path);
  } catch {
    return undefined;
  }
}

/** The project's own wrangler, and a Node that can run it: outside an npm script, ours may be too old. */
export function findWrangler(): { node: string; script: string } {
  const script = installed("wrangler", "bin/wrangler.js");
  if (!script)
    throw new Error(
      "Wrangler is not installed here. Run `npm install` in the relay's folder, or `npm install --save-dev wrangler` if its package.json lacks it.",
    );
  const isOld = Number.parseInt(process.versions.node, 10) < OLDEST_NODE;
  return { node: (isOld && installed("node", "bin/node")) || process.execPath, script };
}
