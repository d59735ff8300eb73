// Whole phone calls, from the emulator's telephone through the relay.
import { describe, expect, onTestFinished, test } from "vitest";
import { withEmulator } from "../support/emulated.ts";

const stage = withEmulator((url, { phoneSecrets }) => ({
  entry: "test/support/phone-worker.ts",
  env: { ...phoneSecrets, PUPPET_URL: url },
}));

/** Loud μ-law. */
const speech = (ms: number) => Buffer.alloc(ms * 8, Buffer.from([0x10, 0x90]));
const heard = (call, ms: number) =>
  new Promise<void>((resolve) => call.listen(() => call.heardMs >= ms && resolve()));

function dial(line: string, profile = "default", from?: string) {
  const call = stage.emulator.dial(`${stage.relay.origin}/v1/profiles/${profile}/${line}`, { from });
  onTestFinished(() => call.hangUp());
  return call;
}

describe.each(["twilio", "sip"])("by %s", (line) => {
  test("the caller is greeted, talks over the greeting, and is answered", async () => {
    stage.emulator.reply({ text: "Welcome to the bakery.", audioMs: 20_000 }, { text: "Yes.", audioMs: 200 });
    const call = dial(line);
    await heard(call, 200);
    call.say(speech(200));
    const { received, usage } = stage.emulator.sessions.at(-1);
    await expect.poll(() => usage, { timeout: 15_000 }).toHaveLength(2);
    call.press("0");
    expect(await call.ended).toEqual({ how: "hung_up" });

    expect(call.heardMs).toBeLessThan(15_000);
    const cuts = received.flatMap(({ audio_end_ms }) => audio_end_ms ?? []);
    // On SIP the provider truncates by itself.
    expect(cuts).toEqual(line === "sip" ? [] : [expect.toSatisfy((ms) => ms >= 100 && ms < 15_000)]);
  });

  test("the caller hears all of a reply before a transfer", async () => {
    stage.emulator.reply({ text: "Hello.", audioMs: 600 });
    const call = dial(line);
    await heard(call, 20);
    call.press("8");
    expect([await call.ended, call.heardMs]).toEqual([{ how: "transferred", detail: "+12025550199" }, 600]);
  });

  test("a restart of the call's object gives the apology, and then a hang-up", async () => {
    stage.emulator.reply({ text: "Hello.", audioMs: 100 });
    const call = dial(line, "fragile");
    const { session_id } = await stage.relay.logs.next(
      (log) => log.profile === "fragile" && log.line === line,
    );
    await heard(call, 100);
    const { received } = stage.emulator.sessions.at(-1);
    await stage.relay.post("/test/restart", session_id);
    const { how, detail = received.at(-1).response.instructions } = await call.ended;
    expect([how, detail]).toEqual(["hung_up", expect.stringContaining("Sorry & <goodbye>")]);
    expect(call.heardMs > 500).toBe(line === "sip");
  });

  test("a refusal is heard as one", async () => {
    const calls = ["anonymous", "boom"].map((from) => dial(line, "picky", from));
    const endings = await Promise.all([...calls, dial(line, "browsers")].map(({ ended }) => ended));
    expect(endings).toEqual([
      { how: "rejected" },
      { how: "busy" },
      { how: "failed", detail: expect.stringContaining("404") },
    ]);
  });
});

test("a budget that is spent gives an apology, and then a busy signal", async () => {
  stage.emulator.reply({ text: "Hello.", audioMs: 100, usage: { input_tokens: 0, output_tokens: 100_000 } });
  expect(await dial("twilio", "frugal").ended).toEqual({ how: "hung_up", detail: "Sorry & <goodbye>" });
  await stage.relay.ended(
    (await stage.relay.logs.next(({ reason }) => reason === "budget_exceeded")).session_id,
  );
  expect(await dial("twilio", "frugal").ended).toEqual({ how: "busy" });
});

test("by SIP, the model says the apology, which is heard to its end and charged", async () => {
  const spent = { text: "Hello.", audioMs: 100, usage: { input_tokens: 0, output_tokens: 100_000 } };
  stage.emulator.reply(spent);
  const call = dial("sip", "thrifty");
  expect(await call.ended).toEqual({ how: "hung_up" });
  const { received, usage } = stage.emulator.sessions.at(-1);
  expect(received.at(-1).response.instructions).toContain("Sorry & <goodbye>");
  expect(call.heardMs).toBeGreaterThanOrEqual(400);
  const { session_id } = await stage.relay.logs.next(
    ({ reason, profile }) => reason === "budget_exceeded" && profile === "thrifty",
  );
  expect(await stage.relay.ended(session_id)).toMatchObject({
    estimated: false,
    responses: { output_tokens: usage[0].output_tokens + usage[1].output_tokens },
  });
  expect(await dial("sip", "thrifty").ended).toEqual({ how: "busy" });
});

test("it rings nothing beyond this machine", async () => {
  expect(await stage.emulator.dial("https://relay.invalid/v1/profiles/default/twilio").ended).toEqual({
    how: "failed",
    detail: "The emulator calls only a relay on this machine.",
  });
});
