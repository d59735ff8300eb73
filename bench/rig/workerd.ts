import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { bundle } from "./bundle.ts";
import { compatibilityDate, compatibilityFlags } from "./compatibility.ts";
import { sum } from "./figures.ts";

export const RELAY_KEY = "relay-key-for-the-benchmark-0123456789";

export type WorkerName = "pipe" | "bridge" | "parts" | "relay" | "counted";

/** One Worker in a workerd process of its own. */
export interface Workerd extends AsyncDisposable {
  origin: string;
  /** The time that all of the process's threads have spent on a CPU, in the kernel or out of it. */
  cpuMicros(): number;
  /** Confines the process to one core, the same for all. */
  pin(): void;
  inspectorUrl(): Promise<string>;
  database(): Promise<D1Database>;
}

const RELAY_OBJECTS = {
  RELAY_SESSION: { className: "RelaySession", useSQLite: true },
  RELAY_QUOTA: { className: "RelayQuota", useSQLite: true },
};

function read(path: string): string {
  return readFileSync(`/proc/${path}`, "utf8").trim();
}

/** Miniflare does not say which process it has started. */
function workerdChildren(): string[] {
  return read(`self/task/${process.pid}/children`)
    .split(" ")
    .filter((pid) => pid && read(`${pid}/comm`) === "workerd");
}

/** Start one at a time. The inspector is off unless it is asked for. */
export async function startWorkerd(
  name: WorkerName,
  upstream: string,
  { inspect = false, root = ".", variables = {} } = {},
): Promise<Workerd> {
  const script = await bundle(`${root}/bench/workers/${name}.ts`);
  const isBare = name !== "relay" && name !== "counted";
  const others = workerdChildren();
  const miniflare = new Miniflare({
    ...convertV4MiniflareOptions({
      name,
      modules: true,
      script,
      compatibilityDate,
      compatibilityFlags: isBare ? [] : compatibilityFlags,
      durableObjects: isBare ? { PIPE: { className: "Pipe", useSQLite: true } } : RELAY_OBJECTS,
      d1Databases: ["RELAY_DB"],
      bindings: {
        OPENAI_API_KEY: "sk-bench",
        OPENAI_BASE_URL: `${upstream}/v1`,
        RELAY_API_KEY: RELAY_KEY,
        ...variables,
      },
      host: "127.0.0.1",
      cf: false,
      // These two take Miniflare's own Workers out of the path, on the way in and on the way out.
      unsafeDirectSockets: [{ host: "127.0.0.1" }],
      serviceBindings: { LOOPBACK: { network: { allow: ["127.0.0.1/32"] } } },
      inspectorPort: inspect ? 0 : undefined,
      handleStructuredLogs() {},
    }),
    enableDevRegistry: false,
    unsafeObservability: false,
  });
  const { origin } = await miniflare.unsafeGetDirectURL(name);
  const pid = workerdChildren().find((child) => !others.includes(child));
  return {
    origin,
    cpuMicros: () =>
      sum(
        readdirSync(`/proc/${pid}/task`).map((thread) =>
          Number.parseInt(read(`${pid}/task/${thread}/schedstat`), 10),
        ),
      ) / 1000,
    pin() {
      const [, core = "0"] = /^Cpus_allowed_list:.*?(\d+)$/m.exec(read("self/status")) ?? [];
      execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", core, String(pid)]);
    },
    inspectorUrl: async () => new URL(`/core:user:${name}`, await miniflare.getInspectorURL()).href,
    database: async () => (await miniflare.getBindings<{ RELAY_DB: D1Database }>()).RELAY_DB,
    [Symbol.asyncDispose]: () => miniflare.dispose(),
  };
}
