// How much longer a round trip of audio takes than on a direct connection.
import { openCalls, type Route } from "../rig/call.ts";
import { CLIENTS, PIPES, startContender } from "../rig/contenders.ts";
import { interleave, median, printTable, quantile, ratio } from "../rig/figures.ts";
import { Load, USUAL } from "../rig/load.ts";
import { startProvider } from "../rig/provider.ts";

const CALLS = 50;
/** A full collection falls in only some rounds, so a few of them say little. */
const ROUNDS = 30;
const ROUND_MS = 2000;
const WARM_UP_MS = 6000;

async function measure(load: Load): Promise<{ p50: number; p99: number }> {
  const { latencies, lost } = await load.run(ROUND_MS);
  if (lost > 0) throw new Error(`${lost} frames were lost.`);
  return { p50: 1000 * median(latencies), p99: 1000 * quantile(latencies, 0.99) };
}

export async function latency(): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  async function loadOn(route: Route): Promise<Load> {
    const load = new Load(USUAL);
    await load.add(await openCalls(CALLS, route, provider));
    return load;
  }
  const direct = await loadOn({ origin: provider.origin });
  const clients = { ...PIPES, ...CLIENTS };
  const loads: Load[] = [];
  for (const client of Object.values(clients))
    loads.push(await loadOn(stack.use(await startContender(client, provider)).route));
  await Promise.all(loads.map((load) => load.run(WARM_UP_MS)));

  const floor = await measure(direct);
  const rounds = await interleave(ROUNDS, loads, measure);
  const added = (load: Load, key: "p50" | "p99"): number[] =>
    rounds(load).map((round) => round[key] - floor[key]);
  const [pipe = direct] = loads;
  printTable(
    `What a round trip gains in latency, in ${CALLS} calls. Target: 1.15×.`,
    loads.map((load, index) => ({
      "": Object.keys(clients)[index],
      "p50, µs": median(added(load, "p50")).toFixed(0),
      p50: ratio(added(load, "p50"), added(pipe, "p50")),
      "p99, µs": median(added(load, "p99")).toFixed(0),
      p99: ratio(added(load, "p99"), added(pipe, "p99")),
    })),
  );
}
