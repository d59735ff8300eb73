// Where a frame's CPU goes: the bare pipe, given one more part of the relay's work at each step.
import { type Start, starting } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { USUAL } from "../rig/load.ts";
import { roundTrips } from "../rig/round-trips.ts";
import { startWorkerd } from "../rig/workerd.ts";

/** These programs have little to compile, and the steps between them are small, so the time goes to more runs. */
const ROUNDS = { runs: 9, warmUp: 4, measured: 8 };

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
    await roundTrips(
      {
        ...starting({ "bare pipe": {} }),
        "+ the relay's code loaded, and never run": pipeWith(""),
        "+ storage, timers and an abort signal": pipeWith("setting"),
        "+ two leases renewed": pipeWith("setting lease"),
        "+ the clock read, and each frame checked": pipeWith("setting lease check"),
        "+ two seconds of audio kept": pipeWith("setting lease check keep"),
        "+ replies kept until the client confirms them": pipeWith("setting lease check keep resend"),
      },
      USUAL,
      ROUNDS,
    ),
  );
}
