import { openCalls } from "./call.ts";
import type { Start } from "./contenders.ts";
import { ratio, sum } from "./figures.ts";
import { Load, type Sizes, USUAL } from "./load.ts";
import { startProvider } from "./provider.ts";
import type { Workerd } from "./workerd.ts";

const CALLS = 50;

/** V8 needs some 45,000 frames to compile the relay fully, and that work is no part of a frame's cost. */
const ROUNDS = { ms: 1000, warmUp: 18, measured: 16 };

/** Each run has new processes, since no two are compiled and laid out quite alike. */
const RUNS = 3;

interface Runner {
  workerd: Workerd;
  load: Load;
  micros: number;
}

async function playRound(runner: Runner): Promise<void> {
  const before = runner.workerd.cpuMicros();
  const { lost } = await runner.load.run(ROUNDS.ms);
  if (lost > 0) throw new Error("Frames were lost.");
  runner.micros += runner.workerd.cpuMicros() - before;
}

/** It matters who ran just before. */
function shuffled<T>(items: readonly T[]): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() }));
  return drawn.sort((a, b) => a.lot - b.lot).map(({ item }) => item);
}

/** Returns each contender's microseconds for a round trip. */
async function run(starts: Start[], sizes: Sizes): Promise<number[]> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  const runners: Runner[] = [];
  for (const start of starts) {
    const { workerd, route } = stack.use(await start(provider));
    const load = new Load(sizes, route.isLive);
    await load.add(await openCalls(CALLS, route, provider));
    runners.push({ workerd, load, micros: 0 });
  }
  for (let round = -ROUNDS.warmUp; round < ROUNDS.measured; round++) {
    if (round === 0) for (const runner of runners) runner.micros = 0;
    for (const runner of shuffled(runners)) await playRound(runner);
  }
  const trips = (ROUNDS.measured * ROUNDS.ms * CALLS) / sizes.inMs;
  return runners.map(({ micros }) => micros / trips);
}

/**
 * A table of the CPU for a round trip of audio, against the first contender. Each runs alone, in its turn. On a shared
 * core the pipe costs half as much again and the relay's own work does not, which would flatter the ratio.
 */
export async function roundTrips(contenders: Record<string, Start>, sizes = USUAL): Promise<object[]> {
  const runs: number[][] = [];
  while (runs.length < RUNS) runs.push(await run(Object.values(contenders), sizes));
  const micros = (index: number): number[] => runs.map((figures) => figures[index] ?? Number.NaN);
  return Object.keys(contenders).map((name, index) => ({
    "": name,
    "CPU, µs": (sum(micros(index)) / RUNS).toFixed(0),
    "CPU (lowest and highest run)": ratio(micros(index), micros(0), 0),
  }));
}
