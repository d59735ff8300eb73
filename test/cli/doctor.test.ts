import { expect, onTestFinished, test } from "vitest";
import { parseAddress } from "../../src/cli/address.ts";
import { doctorAt } from "../support/doctor.ts";
import { withEmulator } from "../support/emulated.ts";
import { RELAY_KEY } from "../support/secrets.ts";
import { startSite } from "../support/site.ts";
import { cli, scratchFolder } from "./shell.ts";

const stage = withEmulator();

const doctor = (target?: object) => doctorAt(stage.relay.origin, target);

test("it finds the local key, times every check, and says that the upstream is the emulator", async () => {
  const project = scratchFolder({ ".wrangler/local-secrets.env": `RELAY_API_KEY=${RELAY_KEY}` });
  const { status, printed } = await cli(["doctor", `${stage.relay.socketOrigin}/v1/`], project);
  expect(status).toBe(0);
  const passed = [...printed.matchAll(/^ok +(\w+) +\d+ ms/gm)].map(([, check]) => check);
  expect(passed).toEqual(["health", "mint", "connect", "turn", "reuse", "prompt"]);
  expect(printed).toContain("The upstream is the emulator");
  expect(printed).not.toMatch(new RegExp(`${RELAY_KEY}|ek_`));
});

test("a wrong key fails the command, with a remedy", async () => {
  const { status, printed } = await cli(["doctor", stage.relay.origin], undefined, { RELAY_API_KEY: "sk-1" });
  expect(status).toBe(1);
  expect(printed).toMatch(/FAIL +mint .*invalid_api_key.*\n +Set RELAY_API_KEY/);
});

test.each([
  ["captions", "ok ok ok skip ok skip"],
  ["interpreter", "ok ok ok skip ok skip"],
  ["webrtc", "ok ok skip skip skip skip"],
  ["open", "ok ok ok ok ok FAIL"],
  ["legacy", "ok ok ok ok ok FAIL"],
  ["live", "ok ok ok ok ok ok"],
  ["voiceOnly", "ok ok ok skip ok ok"],
  ["liveAppends", "ok ok ok skip ok FAIL"],
  ["liveBackend", "ok ok ok ok ok FAIL"],
  ["absent", "ok FAIL skip skip skip skip"],
])("the profile %s gives %s", async (profile, verdicts) => {
  expect(await doctor({ profile })).toMatchObject({ verdicts, healthy: !verdicts.includes("FAIL") });
});

test("a provider that refuses the relay's key is told from one that fails a response", async () => {
  stage.emulator.fault({ type: "refuse", status: 401 });
  expect((await doctor()).printed).toMatch(/FAIL +connect .*\n +Replace the provider's key/);
  stage.emulator.reply({ fail: "server_error" });
  expect((await doctor()).verdicts).toBe("ok ok ok FAIL ok ok");
});

test("a transcriber that fails only once there is audio fails the check", async () => {
  expect((await doctor({ profile: "captions" })).printed).toContain("and transcribed some audio");
  stage.emulator.transcript({ fail: "DeploymentNotFound" });
  expect((await doctor({ profile: "captions" })).printed).toMatch(
    /FAIL +connect .*DeploymentNotFound.*\n.*On Azure/,
  );
});

test.each([
  [403, "unsupported_country_region_territory", "A new key will not help"],
  [404, "model_not_found", "Check the profile's model"],
  [429, "credit_balance_exhausted", "Add credit"],
])("the remedy for %i %s fits it", async (status, code, remedy) => {
  stage.emulator.fault({ type: "refuse", status, code });
  expect((await doctor()).printed).toMatch(new RegExp(`FAIL +connect .*${code}.*\\n.*${remedy}`));
});

test("a model that shuts down gets a warning, and fails no check", async () => {
  const { printed, healthy } = await doctor({ profile: "dated" });
  expect([printed.match(/^Warning for profiles.dated.*/gm), healthy]).toEqual([
    [
      "Warning for profiles.dated: OpenAI shuts gpt-realtime-mini down on 2027-01-20. Use gpt-realtime-2.1-mini.",
      expect.stringMatching(/whisper-1 down on 2027-02-26. Use gpt-transcribe/),
    ],
    true,
  ]);
});

test("a turn that calls a server tool passes", async () => {
  stage.emulator.reply({ calls: [{ name: "whoami", arguments: {} }] });
  expect((await doctor()).verdicts).toBe("ok ok ok ok ok ok");
});

test("a response that never ends is a timeout", async () => {
  stage.emulator.reply({ text: "Well", hold: true });
  expect((await doctor({ timeoutMs: 1000 })).printed).toMatch(/FAIL +\w+ .*\(timeout\)/);
});

test("failing writes get their own remedy, and do not stop the other checks", async () => {
  const site = await startSite();
  onTestFinished(site.close);
  const error = { code: "writes_failing", message: "Writes to RELAY_DB are failing: full." };
  site.answer = ({ url }, response) =>
    response
      .writeHead(url === "/healthz" ? 503 : 401)
      .end(JSON.stringify(url === "/healthz" ? { error } : {}));
  const { printed, verdicts } = await doctor({ base: site.origin });
  expect(printed).toMatch(/FAIL +health .*\(writes_failing\)\n +Calls still work/);
  expect(verdicts).toBe("FAIL FAIL skip skip skip skip");
});

test("a server that is no relay is not sent the key", async () => {
  expect((await doctor({ base: stage.emulator.url })).verdicts).toBe("FAIL skip skip skip skip skip");
});

test.each([
  ["8787", "http://localhost:8787"],
  ["localhost:8787/", "http://localhost:8787"],
  ["ws://[::1]:8787/v1/realtime?model=x", "http://[::1]:8787"],
  [" <Relay.Example.com> ", "https://relay.example.com"],
  ["“WSS://example.com/voice//v1/”", "https://example.com/voice"],
  ["http://example.com/healthz", "https://example.com"],
  ["http://relay:8787/v1/realtime/client_secrets", "http://relay:8787"],
  ["wss://example.com/v1/live/sessions", "https://example.com"],
  ["https://example.com/v1/profiles/agent", "https://example.com"],
  ["wss://example.com/voice/v1/profiles/agent/realtime", "https://example.com/voice"],
  ["https://example.com/admin#key=a", "https://example.com"],
])("%s means %s", (typed, base) => {
  expect(parseAddress(typed).base).toBe(base);
});

test("the console's link gives its key, and the admin page's does not", () => {
  expect(["/#key=a%2Bb", "/admin#key=a"].map((link) => parseAddress(`8787${link}`).key)).toEqual([
    "a+b",
    undefined,
  ]);
});

test.each(["", "ftp://example.com", "my relay", "https//example.com"])(
  "'%s' is refused as a URL",
  (typed) => {
    expect(() => parseAddress(typed)).toThrow("is not a relay's URL");
  },
);
