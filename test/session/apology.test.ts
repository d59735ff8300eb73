// What a SIP caller hears when the call cannot go on.
import { expect, test } from "vitest";
import { toUsd } from "../../src/billing/cost.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { archive } from "../../src/records/archive.ts";
import { eraseRecords } from "../../src/records/erasure.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { memorySql } from "../support/ledger.ts";
import { memoryDatabase } from "../support/memory-database.ts";
import { phoneCall } from "../support/phone-call.ts";
import { SESSION } from "../support/scripted-call.ts";

const chargesOf = (call) => call.object.store.list("posting:").filter(({ kind }) => kind === "response");

/** Starts the apology, and returns a function that says whether the line may be hung up yet. */
async function apologise(call) {
  let isDone = false;
  void call.object.apologise().then(() => {
    isDone = true;
  });
  await call.pass(2000);
  return () => isDone;
}

test.each([
  ["a restart", (call) => call.object.reset()],
  ["the time limit", (call) => call.pass(61_000)],
  ["a reply that fails", async (call) => (await call.hear()).fail({ code: "invalid_prompt" })],
])("after %s, the apology is heard to its end", async (_, cause) => {
  const call = await phoneCall("sip", { phone: { apology: "So sorry." }, limits: { sessionSeconds: 60 } });
  await cause(call);
  const isDone = await apologise(call);
  const response = call.provider.respond();
  expect(response.request.response).toMatchObject({ input: [], tools: [], max_output_tokens: 155 });
  expect(response.request.response.instructions).toMatch(/\nSo sorry\.$/);
  expect(call.provider.settings.audio.input.turn_detection).toBeNull();
  call.speak(response, 6000);
  await call.pass(6000);
  expect(isDone()).toBe(false);
  await call.pass(1000);
  expect(isDone()).toBe(true);
});

test("a reply that a restart left running is cancelled first", async () => {
  const call = await phoneCall("sip");
  call.speak(await call.hear(), 20_000, { isWhole: false });
  await call.pass();
  call.object.reset();
  await apologise(call);
  expect([call.provider.running.size, call.provider.requests.length, call.provider.refused]).toEqual([
    0,
    1,
    [],
  ]);
  expect(call.sent("output_audio_buffer.clear")).toHaveLength(1);
});

test("it is asked for though the provider's refusal to cancel names no event", async () => {
  const call = await phoneCall("sip");
  call.object.reset();
  call.provider.rewrite = (event) =>
    event.error ? { ...event, error: { ...event.error, event_id: null } } : event;
  await apologise(call);
  expect(call.provider.requests).toHaveLength(1);
});

test("the end of a hidden response is not taken for the end of the reply that was cancelled", async () => {
  const call = await phoneCall("sip");
  const reply = await call.hear();
  void call.session.ask("Is it late?").catch(() => {});
  await call.pass();
  const aside = call.provider.respond();
  await call.pass();
  call.object.reset();
  call.provider.ignores = ["response.cancel"];
  await apologise(call);
  for (const response of [aside, reply]) {
    response.done();
    await call.pass();
  }
  expect([call.provider.requests.length, call.provider.refused]).toEqual([1, []]);
});

test("calls that share a budget each hear theirs, and pass it by no more than one response", async () => {
  const [clock, table] = [new FakeClock(), new QuotaTable(memorySql())];
  const quotas = { lease: async (_, request) => table.lease(request, clock.now()) };
  const profile = { session: { ...SESSION, max_output_tokens: 500 }, limits: { profileDailyUsd: 0.3 } };
  const calls = [];
  for (let count = 0; count < 4; count++) calls.push(await phoneCall("sip", profile, { clock, quotas }));
  const useUp = (response) => {
    const output_tokens = response.request.response.max_output_tokens ?? 500;
    response.done("completed", {
      usage: { input_tokens: 0, output_tokens, output_token_details: { audio_tokens: output_tokens } },
    });
  };
  while (calls.some(({ object }) => !object.isOver))
    for (const call of calls.filter(({ object }) => !object.isOver)) {
      if (call.provider.requests.length > 0) useUp(call.provider.respond());
      else call.provider.hearSpeech()("Hello");
      await call.pass(500);
    }
  for (const call of calls) {
    await apologise(call);
    useUp(call.provider.respond());
    await call.pass(5000);
  }
  const costs = calls.flatMap(chargesOf).map(({ cost }) => toUsd(cost));
  expect(calls.map(({ object }) => object.endReason)).toEqual(Array(4).fill("budget_exceeded"));
  expect(costs.reduce((sum, cost) => sum + cost)).toSatisfy(
    (spent) => spent > 0.2 && spent <= 0.3 + Math.max(...costs),
  );
});

test("a call that the operator has ended gets none", async () => {
  const call = await phoneCall("sip");
  call.session.end();
  const isDone = await apologise(call);
  expect([isDone(), call.provider.requests, chargesOf(call)]).toEqual([true, [], []]);
});

test.each([
  ["fails to say it", (provider) => provider.respond().fail({ code: "server_error" }), 0],
  ["never starts it", () => {}, 3000],
])("if the provider %s, the line is hung up without more waiting", async (_, fault, ms) => {
  const call = await phoneCall("sip");
  call.object.reset();
  const isDone = await apologise(call);
  fault(call.provider);
  await call.pass(ms);
  expect([isDone(), chargesOf(call).length]).toEqual([true, 1]);
});

test("an apology that a restart cuts off is charged as an estimate, and is not said again", async () => {
  const call = await phoneCall("sip");
  call.object.reset();
  await apologise(call);
  call.object.reset();
  await apologise(call);
  expect(call.provider.requests).toHaveLength(1);
  expect(chargesOf(call)).toMatchObject([{ estimated: true }]);
});

test("its charge loses its user when the session is erased, like those from before the end", async () => {
  const call = await phoneCall("sip", {}, { terms: { line: "sip", user: "ada" } });
  call.object.reset();
  await apologise(call);
  call.speak(call.provider.respond(), 1000);
  await call.pass(2000);
  const [RELAY_DB, { record }] = [memoryDatabase(), call.object.store.get("books")];
  await archive(RELAY_DB, [{ record, postings: chargesOf(call) }]);
  await eraseRecords({ RELAY_DB }, record.id);
  expect(RELAY_DB.rows("relay_usage").map(({ user_id }) => user_id)).toEqual([null]);
});

test("a call is not answered unless its budget covers the apology", async () => {
  await expect(phoneCall("sip", { limits: { sessionUsd: 0.01 } })).rejects.toThrow("limits.sessionUsd");
  const held = { admitted: true, ceiling: 0, unspent: 1e9 };
  await expect(phoneCall("sip", {}, { quotas: { lease: async () => held } })).rejects.toThrow(
    "profileDailyUsd",
  );
});

test("a sideband that has gone silent is noticed, and a line that cannot be watched is given up", async () => {
  const call = await phoneCall("sip", { limits: { idleSeconds: 600 } });
  call.provider.ignores = ["session.update"];
  await call.pass(45_000);
  expect(call.object.endReason).toBe("upstream_timeout");
});

test("an apology that follows a transfer has the call's record written again", async () => {
  const call = await phoneCall("sip");
  call.session.transfer("+12025550100");
  await call.pass(2000);
  call.object.store.updateCharges(() => ({ done: ["archive", "onSessionEnd"] }));
  await apologise(call);
  call.speak(call.provider.respond(), 1000);
  await call.pass(2000);
  expect([chargesOf(call).length, call.object.store.get("books").done]).toEqual([1, ["onSessionEnd"]]);
});
