import { DatabaseSync } from "node:sqlite";
import type { Sql } from "../../src/quotas/schema.ts";
import { create } from "./events.ts";
import type { TestRelay } from "./relay.ts";

export const LEDGER = { entry: "test/support/ledger-worker.ts" };
export const HEARS_RELAY = { offers: ["realtime", "relay.v1"] };

/** Calls one of the test routes of that Worker. */
export async function control(relay: TestRelay, name: "database" | "sql" | "records", ...values: unknown[]) {
  return (await relay.post(`/test/${name}`, values)).json();
}

/** The usage of a response that costs this many cents on `gpt-realtime-2.1`, all for text that it read. */
export const cents = (amount: number) => ({
  input_tokens: amount * 2500,
  output_tokens: 0,
  input_token_details: { text_tokens: amount * 2500 },
});

/** Has the emulator answer one request, at that cost. */
export function spend({ emulator }, client, amount: number) {
  emulator.reply({ text: "Yes.", audioMs: 50, usage: cents(amount) });
  client.send(create());
  return client.next("response.done");
}

/** A Durable Object's SQLite, in memory. */
export function memorySql(dump = ""): Sql {
  const db = new DatabaseSync(":memory:");
  db.exec(dump);
  return {
    exec(query, ...values) {
      const rows = query.includes(";") ? db.exec(query) : db.prepare(query).all(...values);
      return { toArray: () => rows };
    },
  };
}
