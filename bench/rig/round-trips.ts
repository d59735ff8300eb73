import { openCalls } from "./call.ts";
import type { Start } from "./contenders.ts";
import { ratio, sum } from "./figures.ts";
import { Load, type Sizes, USUAL } from "./load.ts";
import { startProvider } from "./provider.ts";
import type { Workerd } from "./workerd.ts";

/** Few enough that all contenders together leave their core some rest. */
const CALLS = 10;

const ROUND_MS = 500;

/** Long enough to take in several full collections. */
const MEASURED_ROUNDS = 60;

/** A stretch of a run, which is measured after some seconds that are not. */
export interface Phase {
  name: string;
  sizes: Sizes;
  afterSeconds: number;
}

/** V8 compiles a function fully only after tens of thousands of calls. It does so during the first of these. */
export const WARMING: readonly Phase[] = [
  { name: "While V8 compiles", sizes: USUAL, afterSeconds: 22 },
  { name: "Compiled", sizes: USUAL, afterSeconds: 38 },
];

/** Whoever is woken first finds the caches colder, and it matters too who ran just before. */
function shuffled<T>(items: readonly T[]): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() }));
  return drawn.sort((a, b) => a.lot - b.lot).map(({ item }) => item);
}

/** Returns, for each phase, each contender's microseconds for a round trip. */
async function run(starts: Start[], phases: readonly Phase[]): Promise<number[][]> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  const runners: { workerd: Workerd; load: Load }[] = [];
  for (const start of starts) {
    const { workerd, route } = stack.use(await start(provider));
    const load = new Load(USUAL, route.isLive);
    await load.add(await openCalls(CALLS, route, provider));
    workerd.pin();
    runners.push({ workerd, load });
  }

  async function play(rounds: number): Promise<void> {
    for (let round = 0; round < rounds; round++) {
      const runs = await Promise.all(shuffled(runners).map(({ load }) => load.run(ROUND_MS)));
      if (runs.some(({ lost }) => lost > 0)) throw new Error("Frames were lost.");
    }
  }

  const figures: number[][] = [];
  for (const { sizes, afterSeconds } of phases) {
    for (const { load } of runners) load.resize(sizes);
    await play((afterSeconds * 1000) / ROUND_MS);
    const before = runners.map(({ workerd }) => ({ workerd, micros: workerd.cpuMicros() }));
    await play(MEASURED_ROUNDS);
    const trips = (MEASURED_ROUNDS * ROUND_MS * CALLS) / sizes.inMs;
    figures.push(before.map(({ workerd, micros }) => (workerd.cpuMicros() - micros) / trips));
  }
  return figures;
}

/**
 * A table of the CPU for a round trip of audio, against the first contender. All run at once and on one core, so that
 * whatever else the machine does falls on all alike. Each run has new processes, since no two are laid out quite alike.
 */
export async function roundTrips(
  contenders: Record<string, Start>,
  phases = WARMING,
  runCount = 3,
): Promise<object[]> {
  const runs: number[][][] = [];
  while (runs.length < runCount) runs.push(await run(Object.values(contenders), phases));
  function cell(phase: number, contender: number): string {
    const micros = (index: number): number[] => runs.map((figures) => figures[phase]?.[index] ?? Number.NaN);
    return `${(sum(micros(contender)) / runCount).toFixed(0)} µs, ${ratio(micros(contender), micros(0), 0)}`;
  }
  return Object.keys(contenders).map((name, contender) => ({
    "CPU (lowest and highest run)": name,
    ...Object.fromEntries(phases.map(({ name }, phase) => [name, cell(phase, contender)])),
  }));
}
