import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { WRANGLER_CONFIGS } from "../cli/wrangler.ts";
import { objectOf } from "../protocol/json.ts";

export interface RunningWorker {
  origin: string;
  logs(): string[];
  close(): Promise<void>;
}

function findConfig(named: string | undefined): string {
  const path = (named === undefined ? WRANGLER_CONFIGS : [named]).find((candidate) => existsSync(candidate));
  if (path) return resolve(path);
  throw new Error(
    `There is no ${named ?? "wrangler.toml"} in ${process.cwd()}. Run the test in the relay's folder, or give its path as \`config\`.`,
  );
}

async function loadWrangler(): Promise<typeof import("wrangler")> {
  const cure = "Run `npm install --save-dev wrangler@latest`.";
  const wrangler = await import("wrangler").catch((cause: unknown) => {
    const isMissing = /Cannot find (package|module) 'wrangler'/.test(String(cause));
    throw isMissing ? new Error(`startTestRelay needs wrangler. ${cure}`, { cause }) : cause;
  });
  if (Number.parseInt(process.versions.node, 10) < 22)
    throw new Error(
      "startTestRelay needs Node 22 or later, as wrangler does. The npm scripts of a project from `init` have it.",
    );
  if (!wrangler.unstable_DevEnv) throw new Error(`startTestRelay needs a newer wrangler. ${cure}`);
  return wrangler;
}

/** Builds and runs a project's Worker on workerd, with its own bindings and with empty storage. */
export async function startWorker(
  config: string | undefined,
  secrets: Record<string, string>,
): Promise<RunningWorker> {
  const configPath = findConfig(config);
  // Nothing here needs Cloudflare, so a test should not wait for it.
  process.env.CLOUDFLARE_CF_FETCH_ENABLED ??= "false";
  // Wrangler's own test harness sends a Worker's requests through Node's fetch, which opens no WebSocket.
  const runtime = new (await loadWrangler()).unstable_DevEnv();
  const logs: string[] = [];
  const close = (): Promise<void> => runtime.teardown();
  try {
    const origin = await new Promise<string>((resolve, reject) => {
      // Wrangler would wait for the next edit.
      for (const failure of ["error", "buildFailed"])
        runtime.on(failure, (event: unknown) => {
          const cause = objectOf(event).cause ?? event;
          reject(new Error(`The Worker did not start. ${objectOf(cause).message ?? cause}`, { cause }));
        });
      const loaded = new Promise((done) => runtime.once("reloadComplete", done));
      const started = runtime.startWorker({
        config: configPath,
        bindings: Object.fromEntries(
          Object.entries(secrets).map(([name, value]) => [name, { type: "secret_text", value }]),
        ),
        dev: {
          server: { hostname: "127.0.0.1", port: 0 },
          remote: false,
          persist: false,
          watch: false,
          inspector: false,
          logLevel: "none",
          structuredLogsHandler: ({ message }) => logs.push(message),
        },
      });
      Promise.all([started, loaded])
        .then(async ([worker]) => (await worker.url).origin)
        .then(resolve, reject);
    });
    return { origin, logs: () => [...logs], close };
  } catch (thrown) {
    await close();
    throw thrown;
  }
}
