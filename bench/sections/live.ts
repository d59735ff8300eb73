// What a round trip of audio costs on Live, beside the same on Realtime.
import { STOCK, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { roundTrips } from "../rig/round-trips.ts";

const CLIENTS = {
  Realtime: STOCK,
  "Realtime again": STOCK,
  Live: { ...STOCK, profile: "live", isLive: true },
};

export async function live(): Promise<void> {
  printTable("A round trip of audio. Target: Live no worse.", await roundTrips(starting(CLIENTS)));
}
