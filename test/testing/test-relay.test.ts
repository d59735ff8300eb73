import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { startTestRelay, type TestRelay } from "../../src/testing/index.ts";
import { scratchFolder } from "../cli/shell.ts";

let relay: TestRelay;
beforeAll(async () => {
  const config = "test/testing/shop/wrangler.toml";
  relay = await startTestRelay({ config, path: "/voice/", env: { CARRIER: "Pigeon" } });
});
afterAll(() => relay.close());

test("a tool runs with its arguments, its user and the project's variables", async () => {
  expect(await relay.callTool("find_order", { id: "A1" }, { user: "ada" })).toEqual({
    id: "A1",
    user: "ada",
    shop: "Corner Shop",
    carrier: "Pigeon",
  });
});

test("calls that are made together take turns, and share the project's storage", async () => {
  const baskets = ["1", "2", "3"].map((id) => relay.callTool("add_to_basket", { id }));
  expect(await Promise.all(baskets)).toEqual(["1", "12", "123"]);
});

test("an approval is given unless the test refuses it", async () => {
  expect(await relay.callTool("refund", { id: "A1" })).toBe("Refunded.");
  expect(await relay.callTool("refund", { id: "A1" }, { approve: false })).toHaveProperty("error");
});

test("the emulator's telephone rings a phone profile", async () => {
  const call = relay.emulator.dial(`${relay.url}/v1/profiles/phone/twilio`);
  expect(await call.answered).toBe(true);
  call.hangUp();
  await relay.emulator.sessions.at(-1).closed;
});

test("a tool that ends the call still gives its output", async () => {
  expect(await relay.callTool("hang_up", { id: "A1" })).toEqual({ ok: true });
});

test("a failure comes back as the model reads it, and its exception is in the log", async () => {
  expect(await relay.callTool("find_order", { id: 1 })).toHaveProperty("error");
  expect(await relay.callTool("no_such_tool")).toHaveProperty("error");
  expect(await relay.callTool("broken", { id: "A1" })).toHaveProperty("error");
  await vi.waitFor(() => expect(relay.logs().join()).toContain("no such table"));
});

test("a call that cannot give an output says why, and leaves nothing scripted", async () => {
  await expect(relay.callTool("show_order", { id: "A1" })).rejects.toThrow("client tool");
  await expect(relay.callTool("find_order", {}, { profile: "nobody" })).rejects.toThrow("profile");
  await expect(relay.callTool("find_order", {}, { profile: "webrtc" })).rejects.toThrow("wrong_route");
  expect(await relay.callTool("refund", { id: "A1" })).toBe("Refunded.");
});

test("the same tools run on a Live profile", async () => {
  const profile = "live";
  expect(await relay.callTool("find_order", { id: "A1" }, { profile })).toMatchObject({ id: "A1" });
  expect(await relay.callTool("refund", { id: "A1" }, { profile })).toBe("Refunded.");
  await expect(relay.callTool("show_order", { id: "A1" }, { profile })).rejects.toThrow("client tool");
});

test("a configuration that is not there is named", async () => {
  await expect(startTestRelay({ config: "relay/wrangler.toml" })).rejects.toThrow("no relay/wrangler.toml");
});

test.each([
  ["does not build", 'import "./missing.js"; export default {};', "missing.js"],
  ["throws as it starts", 'throw new Error("No such model."); export default {};', "No such model."],
])("a Worker that %s fails the start with its cause", async (_, code, cause) => {
  const folder = scratchFolder({
    "wrangler.toml": 'name = "broken"\nmain = "worker.js"\ncompatibility_date = "2026-12-08"',
    "worker.js": code,
  });
  await expect(startTestRelay({ config: `${folder}/wrangler.toml` })).rejects.toThrow(cause);
});
