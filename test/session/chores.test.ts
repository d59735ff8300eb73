// A call may be cleaned up by a later deploy, whose config is another.
import { expect, onTestFinished, test, vi } from "vitest";
import { planSession } from "../../src/config/plan.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { choresOf } from "../../src/session/chores.ts";
import { SessionStore } from "../../src/session/storage/session-store.ts";
import { closeCharges, openCharges } from "../../src/session/storage/stored-charges.ts";
import { MemoryStorage } from "../support/memory-storage.ts";
import { SESSION } from "../support/scripted-call.ts";

const upstream = { baseUrl: "https://own.example/v1", apiKey: { env: "KEY" } };

/** Returns the addresses that the chore asks, for a call that a restart has cut off. */
async function askedBy(chore: string, providerCall: object) {
  const fetch = vi.spyOn(globalThis, "fetch").mockResolvedValue(new Response(null, { status: 404 }));
  onTestFinished(() => fetch.mockRestore());
  const config = resolveConfig({ profiles: { default: { session: SESSION, upstream } } });
  const store = new SessionStore(new MemoryStorage());
  openCharges(store, "sess_1", planSession(config.profiles.get("default"), {}), 0);
  store.updateCharges(() => ({ providerCall: { id: "rtc_1", ...providerCall } }));
  closeCharges(store, "relay_restarted", 1000);
  await choresOf(config, { KEY: "own", OPENAI_API_KEY: "other" }, store)[chore](store.get("books"));
  return fetch.mock.calls.map(([url]) => String(url));
}

test("a call whose place in the list of upstreams is gone is hung up at one that the profile names", async () => {
  expect(await askedBy("hangUp", { upstream: 1 })).toEqual([
    "https://own.example/v1/realtime/calls/rtc_1/hangup",
  ]);
});

test.each([
  [true, ["https://own.example/v1/realtime?call_id=rtc_1"]],
  [undefined, []],
])(
  "the apology goes by whether the line is open (%s), though the profile has lost phone",
  async (isOpenLine, urls) => {
    expect(await askedBy("apologise", { upstream: 0, isOpenLine })).toEqual(urls);
  },
);
