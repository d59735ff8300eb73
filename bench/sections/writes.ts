// The rows that a call writes, which Cloudflare bills for. It runs in real time, since alarms and leases write too.
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { rollUpNewer } from "../../src/records/rollups.ts";
import { type Call, openCall, takeTurns } from "../rig/call.ts";
import { type Client, RELAY_V1, STOCK } from "../rig/contenders.ts";
import { printTable, sum } from "../rig/figures.ts";
import { Load, USUAL } from "../rig/load.ts";
import { type Provider, startProvider } from "../rig/provider.ts";
import { startWorkerd, type Workerd } from "../rig/workerd.ts";

const MINUTES = 6;
const TURN = { ms: 10_000, replyFrames: 60 };
const AUDIO_MS = 2000;

/** Long enough for the report that a call makes as it starts, or as it ends. */
const SETTLE_MS = 3000;

const PLACES = ["session", "quotas", "database"] as const;
const counts = z.record(z.enum([...PLACES, "calls"]), z.number());

/** A lone call makes too few charges for a batch. This rolls them up at once, which is their dearest case. */
async function rowsToRollUp(relay: Workerd): Promise<number> {
  const db = await relay.database();
  let rows = 0;
  const batch = async (statements: D1PreparedStatement[]): Promise<void> => {
    for (const { meta } of await db.batch(statements)) rows += meta.rows_written;
  };
  const counted = { prepare: (sql: string) => db.prepare(sql), batch } as unknown as D1Database;
  await rollUpNewer(counted, { least: 1, lagMs: 0 });
  return rows;
}

async function count(client: Client, relay: Workerd, provider: Provider): Promise<object> {
  async function during(action: () => Promise<unknown>): Promise<z.infer<typeof counts>> {
    const read = async () => counts.parse(await (await fetch(`${relay.origin}/counts`)).json());
    const before = await read();
    await action();
    const after = await read();
    for (const key of [...PLACES, "calls"] as const) after[key] -= before[key];
    return after;
  }
  async function wholeCall(action: (call: Call) => Promise<unknown>): Promise<void> {
    const call = await openCall({ ...client, origin: relay.origin }, provider);
    await sleep(SETTLE_MS);
    await action(call);
    call.client.socket.close(1000);
    await sleep(SETTLE_MS);
  }

  // The first call also makes the tables.
  let audio = await during(async () => {});
  await wholeCall(async (call) => {
    const load = new Load(USUAL);
    await load.add([call]);
    await sleep(SETTLE_MS);
    audio = await during(() => load.run(AUDIO_MS));
  });
  const empty = await during(() => wholeCall(async () => {}));
  await rowsToRollUp(relay);
  const long = await during(() =>
    wholeCall(async (call) => {
      for (let left = MINUTES * 60_000; left > 0; left -= TURN.ms)
        await Promise.all([takeTurns(call, 1, TURN.replyFrames), sleep(TURN.ms)]);
    }),
  );
  const perMinute = [
    ...PLACES.map((place) => [place, (long[place] - empty[place]) / MINUTES] as const),
    ["later roll-ups", (await rowsToRollUp(relay)) / MINUTES] as const,
  ];
  return {
    ...Object.fromEntries(perMinute.map(([place, rows]) => [place, rows.toFixed(1)])),
    total: sum(perMinute.map(([, rows]) => rows)).toFixed(1),
    "once for each call": sum(PLACES.map((place) => empty[place])),
    "writes and calls for audio": sum(Object.values(audio)),
  };
}

export async function writes(): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const rows: Promise<object>[] = [];
  for (const [name, client] of Object.entries({ "stock client": STOCK, "relay.v1": RELAY_V1 })) {
    const provider = stack.use(await startProvider());
    const relay = stack.use(await startWorkerd("counted", provider.origin));
    rows.push(count(client, relay, provider).then((figures) => ({ "": name, ...figures })));
  }
  printTable(
    "Rows written and deleted in a call-minute. Targets: 55, and none for audio.",
    await Promise.all(rows),
  );
}
