// What a round trip of audio costs in CPU.
import { CLIENTS, PIPES, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { USUAL } from "../rig/load.ts";
import { roundTrips } from "../rig/round-trips.ts";

export async function frames(): Promise<void> {
  for (const sizes of [USUAL, { inMs: 5 * USUAL.inMs, outMs: 5 * USUAL.outMs }])
    printTable(
      `A round trip of ${sizes.inMs} ms in and ${sizes.outMs} ms out. Target: 1.10×.`,
      await roundTrips(starting({ ...PIPES, ...CLIENTS }), sizes),
    );
}
