// What a live call keeps in memory as its conversation grows.
import { type Call, openCalls, takeTurns } from "../rig/call.ts";
import { type Client, RELAY_V1, STOCK, startContender } from "../rig/contenders.ts";
import { printTable } from "../rig/figures.ts";
import { inspect } from "../rig/inspector.ts";
import { startProvider } from "../rig/provider.ts";
import { speechFrames } from "../rig/speech.ts";

const CALLS = 4;

/** At a turn every ten seconds. The history reaches its cap in the first hour. */
const TURNS = { "1 turn": 1, "1 hour": 360, "2 hours": 720 };

const TWO_SECONDS = speechFrames(20).slice(0, 100);

/** A microphone is open between turns, and the relay keeps its last two seconds. */
async function listen(call: Call, { hearsRelay }: Client): Promise<void> {
  call.sentMs += 2000;
  for (const frame of TWO_SECONDS)
    call.client.send({ type: "input_audio_buffer.append", audio: frame.toString("base64") });
  // What a client has yet to confirm would move the figure by up to 256 kB.
  if (hearsRelay) call.client.send({ type: "relay.pong", received: Number.MAX_SAFE_INTEGER });
  call.client.send({ type: "session.update", session: { type: "realtime" } });
  await call.client.next("session.updated");
}

export async function grow(client: Client): Promise<Record<string, string>> {
  using provider = await startProvider();
  await using relay = await startContender(client, provider, true);
  using inspector = await inspect(relay.workerd);
  // This call builds first whatever all calls share, and stays open so that nothing is freed.
  for (const call of await openCalls(1, relay.route, provider)) {
    await takeTurns(call, 400);
    await listen(call, client);
  }
  const before = await inspector.heapBytes();

  const calls = await openCalls(CALLS, relay.route, provider);
  const figures: Record<string, string> = {};
  let taken = 0;
  for (const [name, turns] of Object.entries(TURNS)) {
    await Promise.all(calls.map((call) => takeTurns(call, turns - taken)));
    await Promise.all(calls.map((call) => listen(call, client)));
    taken = turns;
    figures[name] = (((await inspector.heapBytes()) - before) / CALLS / 1000).toFixed(0);
  }
  return figures;
}

export async function heap(): Promise<void> {
  printTable("Heap per live call, in kB. Target: 1,000, and flat once the history is at its cap.", [
    { "": "stock client", ...(await grow(STOCK)) },
    { "": "relay.v1", ...(await grow(RELAY_V1)) },
  ]);
}
