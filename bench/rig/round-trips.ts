import { openCalls } from "./call.ts";
import type { Start } from "./contenders.ts";
import { ratio, sum } from "./figures.ts";
import { Load, type Sizes, USUAL } from "./load.ts";
import { startProvider } from "./provider.ts";
import type { Workerd } from "./workerd.ts";

/** Few enough that all contenders together leave their core some rest. */
const CALLS = 10;

/** Each run has new processes, since no two are compiled and laid out quite alike. */
const RUNS = 3;

/** Long enough for the compiler to finish, and then to take in several full collections. */
const ROUNDS = { ms: 500, warmUp: 45, measured: 60 };

/** Returns each contender's microseconds for a round trip. */
async function run(starts: Start[], sizes: Sizes): Promise<{ all: number; kernel: number }[]> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  const runners: { workerd: Workerd; load: Load }[] = [];
  for (const start of starts) {
    const { workerd, route } = stack.use(await start(provider));
    const load = new Load(sizes, route.isLive);
    await load.add(await openCalls(CALLS, route, provider));
    workerd.pin();
    runners.push({ workerd, load });
  }

  async function play(rounds: number): Promise<void> {
    for (let round = 0; round < rounds; round++) {
      // Whoever is first finds the caches colder.
      runners.push(...runners.splice(0, 1));
      const runs = await Promise.all(runners.map(({ load }) => load.run(ROUNDS.ms)));
      if (runs.some(({ lost }) => lost > 0)) throw new Error("Frames were lost.");
    }
  }

  const workerds = runners.map(({ workerd }) => workerd);
  await play(ROUNDS.warmUp);
  const before = workerds.map((workerd) => ({
    workerd,
    all: workerd.cpuMicros(),
    kernel: workerd.kernelMicros(),
  }));
  await play(ROUNDS.measured);
  const trips = (ROUNDS.measured * ROUNDS.ms * CALLS) / sizes.inMs;
  return before.map(({ workerd, all, kernel }) => ({
    all: (workerd.cpuMicros() - all) / trips,
    kernel: (workerd.kernelMicros() - kernel) / trips,
  }));
}

/**
 * A table of the CPU for a round trip of audio, against the first contender. All run at once and on one core, so that
 * whatever else the machine does falls on all alike.
 */
export async function roundTrips(contenders: Record<string, Start>, sizes = USUAL): Promise<object[]> {
  const runs: Awaited<ReturnType<typeof run>>[] = [];
  while (runs.length < RUNS) runs.push(await run(Object.values(contenders), sizes));
  const micros = (index: number, key: "all" | "kernel"): number[] =>
    runs.map((figures) => figures[index]?.[key] ?? Number.NaN);
  return Object.keys(contenders).map((name, index) => ({
    "": name,
    "CPU, µs": (sum(micros(index, "all")) / RUNS).toFixed(0),
    "in the kernel": (sum(micros(index, "kernel")) / RUNS).toFixed(0),
    "CPU (lowest and highest run)": ratio(micros(index, "all"), micros(0, "all"), 0),
  }));
}
