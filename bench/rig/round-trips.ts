import { openCalls } from "./call.ts";
import type { Start } from "./contenders.ts";
import { sum } from "./figures.ts";
import { Load, type Sizes, USUAL } from "./load.ts";
import { startProvider } from "./provider.ts";
import type { Workerd } from "./workerd.ts";

const CALLS = 50;

const ROUND_MS = 1000;

interface Rounds {
  /** Each run has new processes, since no two are compiled and laid out quite alike. */
  runs: number;
  warmUp: number;
  measured: number;
}

/** V8 needs some 45,000 frames to compile the relay fully, and that work is no part of a frame's cost. */
const ROUNDS: Rounds = { runs: 5, warmUp: 18, measured: 10 };

interface Runner {
  workerd: Workerd;
  load: Load;
  micros: number;
}

async function playRound(runner: Runner): Promise<void> {
  const before = runner.workerd.cpuMicros();
  const { lost } = await runner.load.run(ROUND_MS);
  if (lost > 0) throw new Error("Frames were lost.");
  runner.micros += runner.workerd.cpuMicros() - before;
}

/** It matters who ran just before. */
function shuffled<T>(items: readonly T[]): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() }));
  return drawn.sort((a, b) => a.lot - b.lot).map(({ item }) => item);
}

/** Returns each contender's microseconds for a round trip. */
async function run(starts: Start[], sizes: Sizes, { warmUp, measured }: Rounds): Promise<number[]> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  const runners: Runner[] = [];
  for (const start of starts) {
    const { workerd, route } = stack.use(await start(provider));
    const load = new Load(sizes, route.isLive);
    await load.add(await openCalls(CALLS, route, provider));
    runners.push({ workerd, load, micros: 0 });
  }
  for (let round = -warmUp; round < measured; round++) {
    if (round === 0) for (const runner of runners) runner.micros = 0;
    for (const runner of shuffled(runners)) await playRound(runner);
  }
  const trips = (measured * ROUND_MS * CALLS) / sizes.inMs;
  return runners.map(({ micros }) => micros / trips);
}

/**
 * A table of the CPU for a round trip of audio, against the first contender. Each runs alone, in its turn. On a shared
 * core the pipe costs half as much again and the relay's own work does not, which would flatter the ratio.
 */
export async function roundTrips(
  contenders: Record<string, Start>,
  sizes = USUAL,
  rounds = ROUNDS,
): Promise<object[]> {
  const runs: number[][] = [];
  while (runs.length < rounds.runs) runs.push(await run(Object.values(contenders), sizes, rounds));
  const mean = (index: number): number =>
    sum(runs.map((micros) => micros[index] ?? Number.NaN)) / runs.length;
  return Object.keys(contenders).map((name, index) => {
    const ratios = runs.map((micros) => (micros[index] ?? Number.NaN) / (micros[0] ?? Number.NaN));
    return {
      "": name,
      "CPU, µs": mean(index).toFixed(0),
      // A median would leave out the few runs that catch all the calls renewing their leases.
      "Of the first": `${(mean(index) / mean(0)).toFixed(2)}×`,
      "Lowest and highest run": `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`,
    };
  });
}
