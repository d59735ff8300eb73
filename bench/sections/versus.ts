// This checkout beside another commit: `BENCH_BASE=<commit> npm run bench -- versus`.
import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync } from "node:fs";
import { RELAY_V1, STOCK, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { roundTrips } from "../rig/round-trips.ts";
import { grow } from "./heap.ts";

const CLIENTS = { "a stock client": STOCK, "relay.v1": RELAY_V1 };

/** Inside the repository, so that both builds have the same dependencies. */
const FOLDER = ".wrangler/bench-base";

function checkOut(commit: string): void {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  const input = execFileSync("git", ["archive", commit, "src", "bench", "tsconfig.base.json"], {
    maxBuffer: 2 ** 26,
  });
  execFileSync("tar", ["-x", "-C", FOLDER], { input });
}

export async function versus(): Promise<void> {
  const commit = process.env.BENCH_BASE ?? "HEAD";
  checkOut(commit);
  for (const [name, client] of Object.entries(CLIENTS)) {
    const base = { ...client, root: FOLDER };
    printTable(
      `A round trip of audio, with ${name}.`,
      await roundTrips(starting({ [`at ${commit}`]: base, "this checkout": client })),
    );
    printTable("Heap per live call, in kB.", [
      { "": `at ${commit}`, ...(await grow(base)) },
      { "": "this checkout", ...(await grow(client)) },
    ]);
  }
}
