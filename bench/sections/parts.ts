// Where a frame's CPU goes: the bare pipe, given one more part of the relay's work at each step.
import { STOCK, type Start, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { roundTrips } from "../rig/round-trips.ts";
import { startWorkerd } from "../rig/workerd.ts";

function pipeWith(PARTS: string): Start {
  return async (provider) => {
    const workerd = await startWorkerd("parts", provider.origin, { variables: { PARTS } });
    return {
      workerd,
      route: { origin: workerd.origin },
      [Symbol.asyncDispose]: workerd[Symbol.asyncDispose],
    };
  };
}

export async function parts(): Promise<void> {
  printTable(
    "A round trip of audio.",
    await roundTrips({
      ...starting({ "bare pipe": {} }),
      "+ the relay's bundle, storage, timers and an abort signal": pipeWith("setting"),
      "+ the clock read, and each frame checked": pipeWith("setting check"),
      "+ two seconds of audio kept": pipeWith("setting check keep"),
      "+ replies kept until the client confirms them": pipeWith("setting check keep resend"),
      ...starting({ "the relay": STOCK }),
    }),
  );
}
