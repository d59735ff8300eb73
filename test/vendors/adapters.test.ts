import { expect, test } from "vitest";
import { DEFAULT_PRICES, priceOf } from "../../src/config/prices.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { resolveUpstream } from "../../src/providers/endpoint.ts";
import { knownFailure } from "../../src/vendors/failures.ts";
import { VENDORS } from "../../src/vendors/index.ts";
import { LINES, phoneCall } from "../support/phone-call.ts";
import { MCP_SERVER, SESSION, scriptedCall } from "../support/scripted-call.ts";

const apiKey = { env: "KEY" };
const TRANSCRIPTION = "conversation.item.input_audio_transcription";

test.each([
  [{ transport: "webrtc" }, 'xAI has no "webrtc" transport'],
  [{ transport: "direct" }, 'xAI has no "direct" transport'],
  [{ session: { type: "translation", model: "m" } }, "xAI has no translation sessions"],
  [{ session: { ...SESSION, output_modalities: ["text"] } }, "xAI always speaks"],
  [{ session: { ...SESSION, prompt: { id: "p" } } }, "xAI cannot read a prompt"],
  [{ session: { ...SESSION, tools: [MCP_SERVER] } }, "the relay cannot hide"],
  [
    { transport: "webrtc", upstream: { socketUrl: "wss://a.example", apiKey } },
    'the "webrtc" transport cannot use',
  ],
])("%j is refused when the config is loaded, even of a fallback", (profile, reason) => {
  const profiles = { a: { session: SESSION, upstream: [{}, { provider: "xai" }], ...profile } };
  expect(() => resolveConfig({ profiles })).toThrow(new RegExp(`profiles.a.upstream.*${reason}`));
});

test.each([
  [{ prompt: { id: "p" } }, "xAI cannot read a prompt"],
  [{ tools: [MCP_SERVER] }, "the relay cannot hide"],
])("so is a handoff that would bring %j to a call that is on xAI", (brought, reason) => {
  const a = { session: SESSION, upstream: [{}, { provider: "xai" }], handoffs: { b: "For bills." } };
  const profiles = { a, b: { session: { ...SESSION, ...brought } } };
  expect(() => resolveConfig({ profiles })).toThrow(new RegExp(`profiles.a.upstream.*${reason}`));
});

test("a budget on xAI needs a price for a minute, and OpenAI's key goes to no other address", () => {
  const load = (profile) => () => resolveConfig({ profiles: { a: { session: SESSION, ...profile } } });
  const session = { ...SESSION, model: "grok-voice-latest" };
  expect(load({ session, upstream: { provider: "xai" }, limits: { sessionUsd: 1 } })).toThrow(
    "with perMinute",
  );
  expect(load({ upstream: { socketUrl: "wss://a.example" } })).toThrow("needs its own key");
  const env = { OPENAI_API_KEY: "theirs", OPENAI_BASE_URL: "https://a.example", XAI_API_KEY: "ours" };
  const { baseUrl, credentials } = resolveUpstream(env, { provider: "xai" });
  expect([baseUrl.href, credentials]).toEqual(["https://api.x.ai/v1", { Authorization: "Bearer ours" }]);
});

test.each([
  ["https://r.example", undefined],
  ["wss://r.example/openai/v1/realtime/", undefined],
  [" https://r.example/openai/?api-version=preview", undefined],
  ["wss://r.example/openai/realtime?deployment=voice&api-version=2024-10-01-preview", "voice"],
  ["https://r.example/openai/deployments/voice/realtime?api-version=1", "voice"],
])("Azure's %s leads to the current routes", (baseUrl, model) => {
  const provider = resolveUpstream({ KEY: "k" }, { provider: "azure", baseUrl, apiKey });
  expect([provider.baseUrl.href, provider.model]).toEqual(["https://r.example/openai/v1", model]);
});

const OUT_OF_CREDIT = [
  { type: "insufficient_quota", code: null },
  { type: "insufficient_quota", code: "rate_limit_exceeded" },
  ...["credit_balance_exhausted", "organization_usage_limit_exceeded"].map((code) => ({ code })),
  ...["organization", "project", "api_key"].map((scope) => ({ code: `${scope}_spend_limit_exceeded` })),
];

test.each(OUT_OF_CREDIT)(
  "%j means no credit, in a reply, an error event and a failed response",
  async (error) => {
    expect(knownFailure(error, 429).code).toBe("upstream_quota_exceeded");
    for (const transport of ["websocket", "webrtc"]) {
      for (const event of [
        { type: "error", error },
        { type: "response.done", response: { id: "resp_1", status: "failed", status_details: { error } } },
        { type: `${TRANSCRIPTION}.failed`, item_id: "item_1", error },
      ]) {
        const call = await scriptedCall({ transport });
        call.provider.emit(event);
        await call.pass(20_000);
        expect([call.object.endReason, call.sessions.length]).toEqual(["upstream_quota_exceeded", 1]);
      }
    }
  },
);

test.each([{ type: "insufficient_quota" }, { code: "invalid_api_key" }, { code: "session_expired" }])(
  "a reply that fails with %j is asked for on the next connection, for a client and for a phone",
  async (error) => {
    const upstream = [{}, {}];
    const [client, phone] = [await scriptedCall({ upstream }), await phoneCall("twilio", { upstream })];
    (await client.ask()).fail(error);
    (await phone.hear()).fail(error);
    await client.pass();
    // LiveKit would close its session on the provider's own code.
    expect(client.of("response.done")[0].response.status_details.error).toMatchObject({
      type: "server_error",
      code: null,
    });
    for (const call of [client, phone]) {
      await call.pass(1000);
      expect([call.object.isOver, call.sessions.length, call.provider.requests.length]).toEqual([
        false,
        2,
        1,
      ]);
    }
  },
);

test.each(LINES)("a call by %s whose reply fails for want of credit is recorded as that", async (line) => {
  const call = await phoneCall(line);
  (await call.hear()).fail({ type: "insufficient_quota" });
  await call.pass();
  expect(call.object.endReason).toBe("upstream_quota_exceeded");
});

test("xAI says in prose that it has no credit, with the status of a wrong key", () => {
  const error = "Your team 1 has either used all available credits or reached its monthly spending limit.";
  const failure = VENDORS.xai.failure({ code: "permission-denied", error });
  expect([failure.code, failure.message.includes("team")]).toEqual(["upstream_quota_exceeded", false]);
});

test("xAI's transcript of speech may be revised, and only its last word on it is final", () => {
  const events = [];
  const wire = VENDORS.xai.translate({ toProvider() {}, toRelay: (event) => events.push(event) });
  for (const [kind, transcript, status] of [
    ["updated", "Hello"],
    ["completed", "Hello there", "in_progress"],
    ["updated", "Hullo there you"],
    ["completed", "Hullo there you", "completed"],
  ])
    wire.toRelay({ type: `${TRANSCRIPTION}.${kind}`, item_id: "a", transcript, status });
  expect(events.map(({ delta, transcript }) => delta ?? [transcript])).toEqual([
    "Hello",
    " there",
    ["Hullo there you"],
  ]);
});

test.each([
  ["gpt-live-transcribe", "gpt-realtime-whisper"],
  ["gpt-realtime-mini-2025-12-15", "gpt-realtime-2.1-mini"],
  ["gpt-4o-transcribe-diarize", "gpt-4o-transcribe"],
])("%s is priced like %s", (model, like) => {
  expect(priceOf(DEFAULT_PRICES, model)).toEqual(DEFAULT_PRICES[like]);
});

test("a reply that xAI starts unasked is never heard, and is charged by its length if its end is lost", async () => {
  const session = { ...SESSION, model: "grok-voice-latest" };
  const call = await scriptedCall(
    { session, upstream: { provider: "xai" }, limits: { sessionUsd: 10 } },
    { prices: { "grok-voice-latest": { perMinute: 0.6 } } },
  );
  call.provider.rewrite = (event) => (event.audio_end_ms ? { ...event, audio_end_ms: 1000 } : event);
  call.provider.ignores = ["response.cancel"];
  call.provider.hearSpeech()();
  call.provider.respondUnasked().speak("Unasked", 3000);
  await call.dropProvider();
  expect(call.of("response.output_audio.delta")).toEqual([]);
  expect(call.of("relay.usage.updated").at(-1)?.cost_usd).toBeCloseTo(0.03);
});
