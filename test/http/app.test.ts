// The routes alone, in Node, in front of a session namespace that only notes what it is asked.
import { expect, test } from "vitest";
import { createRelay } from "../../src/index.ts";
import { memoryDatabase } from "../support/memory-database.ts";
import { PROVIDER_KEY, RELAY_KEY } from "../support/secrets.ts";

const { app } = createRelay({
  profiles: { default: { session: { type: "realtime", model: "gpt-realtime-2.1" }, prewarm: true } },
});
const headers = { Authorization: `Bearer ${RELAY_KEY}` };

function notingEnv() {
  const asked: string[] = [];
  const note = (name: string) => async () => asked.push(name) && [];
  const object = () => ({ prewarm: note("prewarm"), failingWrites: note("upkeep") });
  const RELAY_SESSION = { newUniqueId: () => "1", idFromString: String, get: object, getByName: object };
  const keys = { OPENAI_API_KEY: PROVIDER_KEY, RELAY_API_KEY: RELAY_KEY, RELAY_ADMIN_KEY: RELAY_KEY };
  return { asked, env: { ...keys, RELAY_SESSION } };
}

test("a host Worker that passes no execution context can still mint a key that prewarms", async () => {
  const { asked, env } = notingEnv();
  const response = await app.request("/v1/realtime/client_secrets", { method: "POST", headers }, env);
  expect([response.status, asked]).toEqual([200, ["prewarm"]]);
});

test("the list of top users starts the roll-ups that it reads", async () => {
  const { asked, env } = notingEnv();
  const url = `/v1/relay/users?start_time=${Math.floor(Date.now() / 1000) - 60}`;
  const bindings = { ...env, RELAY_DB: memoryDatabase() };
  // An isolate asks at most once a second, so the first request may not.
  const askedAfterRequest = async () => (await app.request(url, { headers }, bindings)).ok && asked;
  await expect.poll(askedAfterRequest, { timeout: 5000 }).toEqual(["upkeep"]);
});
