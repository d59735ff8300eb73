import { expect, test } from "vitest";
import * as z from "zod";
import { resolveConfig } from "../../src/config/resolve.ts";
import { clientTool, tool } from "../../src/config/tools.ts";

const session = { type: "realtime", model: "gpt-realtime-2.1" };
const definition = { name: "a", description: "", parameters: z.object({}), execute: () => "" };
const withProfile = (profile: object, rest = {}) =>
  resolveConfig({ profiles: { p: { session, ...profile } }, ...rest });

test.each([
  [{ instructions: "misplaced" }, "profiles.p.instructions"],
  [{ session: undefined }, "profiles.p.session"],
  [{ session: { type: "realtime" } }, "profiles.p.session.model"],
  [{ session: { ...session, type: "chat" } }, "profiles.p.session.type"],
  [{ session: { ...session, voice: "ash" } }, "profiles.p.session.voice"],
  [{ session: { ...session, audio: { output: { speed: 9 } } } }, "profiles.p.session.audio.output.speed"],
  [{ session: { ...session, instructions: "x".repeat(200_000) } }, "limits.promptBytes"],
  [
    { session: { ...session, tools: [{ type: "mcp", server_label: "x" }] } },
    "profiles.p.session.tools[0]': expected a server_url",
  ],
  [{ tools: [definition] }, "tool() or clientTool()"],
  [{ tools: [tool({ ...definition, name: "has space" })] }, "profiles.p.tools[0].name"],
  [{ tools: [tool({ ...definition, parameters: z.string() })] }, "profiles.p.tools[0].parameters"],
  [
    { tools: [tool({ ...definition, parameters: z.object({ at: z.date() }) })] },
    "Date cannot be represented",
  ],
  [{ tools: [tool({ ...definition, needsApproval: "yes" })] }, "profiles.p.tools[0].needsApproval"],
  [{ tools: [clientTool(definition)] }, "profiles.p.tools[0].execute"],
  [{ tools: [tool(definition), tool(definition)] }, 'two tools are named "a"'],
  [{ client: { fields: ["session.*"] } }, "profiles.p.client.fields[0]"],
  [{ client: { fields: ["session.model"] } }, "profiles.p.client.fields[0]"],
  [{ client: { events: ["response.created"] } }, "profiles.p.client.events[0]"],
  [{ limits: { idleSeconds: 0 } }, "profiles.p.limits.idleSeconds"],
  [{ limits: { frameBytes: 16 * 1024 * 1024 } }, "profiles.p.limits.frameBytes"],
  [{ origins: ["https://*.example.com"] }, "profiles.p.origins[0]"],
  [{ origins: ["example.com"] }, "profiles.p.origins[0]"],
  [{ transport: "direct", tools: [tool(definition)] }, 'profiles.p.tools\': the "direct" transport cannot'],
  [{ transport: "direct", limits: { sessionSeconds: 60 } }, "profiles.p.limits.sessionSeconds"],
  [{ transport: "webrtc", client: { events: ["response.create"] } }, "profiles.p.client.events"],
  [{ transport: "webrtc", session: { type: "translation", model: "m" } }, "profiles.p.session.type"],
  [{ session: { type: "translation", model: "m" }, tools: [tool(definition)] }, "only a realtime session"],
  [{ session: { type: "transcription" } }, "profiles.p.session.audio.input.transcription.model"],
  [{ upstream: { baseUrl: "https://other.example/v1" } }, "profiles.p.upstream.apiKey"],
  [{ upstream: { apiKey: "sk-pasted" } }, "NAME_OF_A_SECRET"],
  [{ prewarm: true, transport: "webrtc" }, "profiles.p.prewarm"],
])("bad profile %# fails at start-up, naming the path or the cause", (profile, named) => {
  expect(() => withProfile(profile)).toThrow(named);
});

test("a WebRTC profile may shard its daily budget", () => {
  const limits = { profileDailyUsd: 1000, profileShards: 4 };
  expect(withProfile({ transport: "webrtc", limits }).profiles.get("p").limits).toMatchObject(limits);
});

test("a configuration needs a profile", () => {
  expect(() => resolveConfig({ profiles: {} })).toThrow("at least one profile");
});

test("a profile's limits lie over the relay's, and those over the defaults", () => {
  const { limits } = withProfile(
    { limits: { idleSeconds: 5, toolRounds: undefined } },
    { limits: { idleSeconds: 9, toolRounds: 3 } },
  ).profiles.get("p");
  expect(limits).toMatchObject({ idleSeconds: 5, toolRounds: 3, sessionSeconds: 900 });
});

test("origins are matched as a browser spells them", () => {
  expect(withProfile({}, { origins: ["HTTPS://App.Example.com:443/"] }).profiles.get("p").origins).toEqual([
    "https://app.example.com",
  ]);
});
