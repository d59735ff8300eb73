// What a whole conversation costs in CPU: an open microphone, turns, transcripts and replies, in real time.
import { setTimeout as sleep } from "node:timers/promises";
import { QuietBlocks } from "../../src/client/quiet-blocks.ts";
import { type Call, openCalls } from "../rig/call.ts";
import { BINARY, type Client, PIPES, STOCK, startContender } from "../rig/contenders.ts";
import { median, printTable, ratio, sum } from "../rig/figures.ts";
import { startProvider } from "../rig/provider.ts";
import { speech, spokenReply } from "../rig/script.ts";
import { speechFrames } from "../rig/speech.ts";
import type { Workerd } from "../rig/workerd.ts";

const CALLS = 20;
const ROUNDS = { warmUp: 8, measured: 8 };
const BLOCK_MS = 40;

/** In blocks: the user speaks for 5 s, turn detection is 0.4 s behind at the start and 0.5 s at the end, and the reply plays for the rest. */
const TURN = { blocks: 375, speech: 125, noticed: 10, detected: 137 };

/** One delta comes with each block. Those in recordings of the live API are of the first length. */
const REPLY = { ms: 10_000, deltaMs: [250, 100] };

const SPEECH = speechFrames(BLOCK_MS);
const PEAK = { speech: 0.1, room: 0.002 };

/** Only our client joins its blocks. */
const CONTENDERS: Readonly<Record<string, Client & { joins?: boolean }>> = {
  ...PIPES,
  "stock client": STOCK,
  "our client, with 40 ms blocks": BINARY,
  "our client": { ...BINARY, joins: true },
};

interface Party {
  name: string;
  workerd: Workerd;
  calls: Call[];
  players: (() => void)[];
  /** The milliseconds of CPU that one call took in each. */
  rounds: number[];
}

/** Returns the function that plays a call's next block. */
function converse(call: Call, joins: boolean, firstBlock: number, deltaMs: number): () => void {
  const [deltas, delta] = [REPLY.ms / deltaMs, speechFrames(deltaMs)[0]?.toString("base64")];
  const { client, provider, route } = call;
  const append = (blocks: number): void => {
    const audio = Buffer.concat(SPEECH.slice(0, blocks));
    call.sentMs += blocks * BLOCK_MS;
    if (route.binary) client.socket.send(audio);
    else client.send({ type: "input_audio_buffer.append", audio: audio.toString("base64") });
  };
  // One sample stands for a block.
  const quiet = new QuietBlocks(({ length }) => append(length));
  let block = firstBlock;
  let steps: (() => void)[] = [];

  async function answer(): Promise<void> {
    const metadata = await provider.hear(...speech(call.sentMs, TURN.speech * BLOCK_MS));
    const { opening, place, body, done } = spokenReply(metadata);
    const words = body.filter(({ type }) => type.endsWith(".delta"));
    provider.send(...opening);
    steps = Array.from({ length: deltas }, (_, index) => () => {
      provider.send({ type: "response.output_audio.delta", ...place, delta }, ...words.splice(0, 1));
      if (index === deltas - 1) provider.send(...body.filter(({ type }) => !type.endsWith(".delta")), done);
    });
  }

  return () => {
    if (client.socket.readyState !== client.socket.OPEN) throw new Error("A call has ended.");
    const at = block++ % TURN.blocks;
    const peak = at < TURN.speech ? PEAK.speech : PEAK.room;
    const listener = at >= TURN.noticed && at <= TURN.detected ? "hearing" : "waiting";
    quiet.add(new Float32Array(1), { ms: BLOCK_MS, peak }, joins ? listener : "clocked");
    if (at === TURN.detected) void answer();
    steps.shift()?.();
  };
}

async function compare(deltaMs: number): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const provider = stack.use(await startProvider());
  const parties: Party[] = [];
  for (const [name, { joins = false, ...client }] of Object.entries(CONTENDERS)) {
    const { workerd, route } = stack.use(await startContender(client, provider));
    const calls = await openCalls(CALLS, route, provider);
    const players = calls.map((call, index) =>
      converse(call, joins, Math.floor((index * TURN.blocks) / CALLS), deltaMs),
    );
    workerd.pin();
    parties.push({ name, workerd, calls, players, rounds: [] });
  }

  // All contenders play at once, so that each round is the same stretch of the machine's time for all.
  const players = Array.from({ length: CALLS }, (_, index) =>
    parties.map(({ players }) => players[index]),
  ).flat();
  for (let round = -ROUNDS.warmUp; round < ROUNDS.measured; round++) {
    const [before, start] = [parties.map(({ workerd }) => workerd.cpuMicros()), performance.now()];
    const [steps, apartMs] = [TURN.blocks * players.length, BLOCK_MS / players.length];
    for (let step = 0; step < steps; await sleep(1))
      for (; step < steps && step * apartMs <= performance.now() - start; step++)
        players[step % players.length]?.();
    for (const [index, { workerd, rounds }] of round < 0 ? [] : parties.entries())
      rounds.push((workerd.cpuMicros() - (before[index] ?? 0)) / CALLS / 1000);
  }

  const pipe = parties[0]?.rounds ?? [];
  printTable(
    `A turn of 15 seconds, with deltas of ${deltaMs} ms, in ${CALLS} calls. Target for our client: 1.0×.`,
    parties.map(({ name, calls, rounds }) => ({
      "": name,
      "messages in": (
        sum(calls.map(({ provider }) => provider.received)) /
        CALLS /
        sum(Object.values(ROUNDS))
      ).toFixed(0),
      "CPU, ms": median(rounds).toFixed(1),
      CPU: ratio(rounds, pipe),
      "CPU, summed": `${(sum(rounds) / sum(pipe)).toFixed(2)}×`,
    })),
  );
}

export async function wholeCall(): Promise<void> {
  for (const deltaMs of REPLY.deltaMs) await compare(deltaMs);
}
