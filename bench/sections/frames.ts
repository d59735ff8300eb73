// What a round trip of audio costs in CPU.
import { CLIENTS, PIPES, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { USUAL } from "../rig/load.ts";
import { type Phase, roundTrips, WARMING } from "../rig/round-trips.ts";

const PHASES: Phase[] = [
  ...WARMING,
  { name: "Five times the size", sizes: { inMs: 5 * USUAL.inMs, outMs: 5 * USUAL.outMs }, afterSeconds: 5 },
  // The same work, but all frames of a burst except the first find the caches warm.
  { name: "In bursts of 25", sizes: { ...USUAL, burst: 25 }, afterSeconds: 3 },
];

export async function frames(): Promise<void> {
  printTable(
    `A round trip of ${USUAL.inMs} ms in and ${USUAL.outMs} ms out. Target: 1.10×.`,
    await roundTrips(starting({ ...PIPES, ...CLIENTS }), PHASES, 5),
  );
}
