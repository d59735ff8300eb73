// What a SIP caller hears when the call cannot go on.
import { expect, test } from "vitest";
import { phoneCall } from "../support/phone-call.ts";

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
