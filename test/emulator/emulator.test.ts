import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { type Emulator, startEmulator } from "../../src/emulator/index.ts";
import { append, create, silence, speech, update, userText, utterance } from "../support/events.ts";
import { readRecording, recordingsDir } from "../support/recordings.ts";
import { Wire } from "../support/wire.ts";

let emulator: Emulator;
beforeAll(async () => {
  emulator = await startEmulator({ apiKey: "sk-right" });
});
afterAll(() => emulator.close());

async function connect(headers = {}, to = emulator) {
  const url = `${to.url.replace("http", "ws")}/realtime?model=gpt-realtime-2.1`;
  const wire = new Wire(new WebSocket(url, { headers: { Authorization: "Bearer sk-right", ...headers } }));
  onTestFinished(() => wire.socket.terminate());
  await once(wire.socket, "open");
  return wire;
}

const said = async (wire: Wire) =>
  (await wire.next("response.done")).response.output[0].content[0].transcript;
const weather = { type: "function", name: "weather" };

test.each([
  ["an unknown field", update({ temperature: 1 }), "unknown_parameter", "session.temperature"],
  [
    "an extra key on a tool",
    update({ tools: [{ ...weather, strict: true }] }),
    "unknown_parameter",
    "session.tools[0].strict",
  ],
  ["another model", update({ model: "other" }), "invalid_value", "session.model"],
  ["an over-long text", userText("a".repeat(256_001)), "string_above_max_length", "item.content[0].text"],
  ["an empty commit", { type: "input_audio_buffer.commit" }, "input_audio_buffer_commit_empty", null],
  ["audio that is not base64", { type: "input_audio_buffer.append", audio: "!" }, "invalid_value", "audio"],
  ["a missing parameter", { type: "conversation.item.delete" }, "missing_required_parameter", "item_id"],
])("%s is refused, and the session goes on", async (_, event, code, param) => {
  const wire = await connect();
  wire.send({ ...event, event_id: "mine" }, create());
  expect(await wire.error()).toMatchObject({ code, param, event_id: "mine" });
  expect(await said(wire)).toContain("emulator, not a model");
});

test("a second response, a truncation past the end and a new voice after audio are refused", async () => {
  const wire = await connect();
  emulator.reply({ text: "Hello.", audioMs: 300, hold: true });
  wire.send(create(), create());
  expect((await wire.error()).code).toBe("conversation_already_has_active_response");
  const { item_id } = await wire.next("response.output_audio.delta");
  wire.send({ type: "conversation.item.truncate", item_id, content_index: 0, audio_end_ms: 301 });
  expect((await wire.error()).param).toBe("audio_end_ms");
  wire.send(update({ audio: { output: { voice: "marin" } } }));
  expect((await wire.error()).code).toBe("cannot_update_voice");
});

test("a wrong key and the beta protocol are refused as the provider refuses them", async () => {
  await expect(connect({ Authorization: "Bearer sk-wrong" })).rejects.toThrow("401");
  const wire = await connect({ "OpenAI-Beta": "realtime=v1" });
  expect((await wire.error()).code).toBe("beta_api_shape_disabled");
  expect((await wire.closed).code).toBe(4000);
});

test("silence starts no turn, and speech interrupts a reply", async () => {
  const wire = await connect();
  emulator.reply({ text: "A long story.", hold: true });
  wire.send(append(silence(3000)), create());
  await wire.next("response.output_audio.delta");
  expect(wire.of("input_audio_buffer.speech_started")).toEqual([]);
  wire.send(append(speech(100)));
  expect((await wire.next("input_audio_buffer.speech_started")).audio_start_ms).toBe(2700);
  expect((await wire.next("response.done")).response.status_details.reason).toBe("turn_detected");
});

test.each([
  ["audio/pcm", 48],
  ["audio/pcmu", 8],
  ["audio/pcma", 8],
])("a reply in %s is audible, as long as scripted, and counted", async (type, bytesPerMs) => {
  const wire = await connect();
  emulator.reply({ text: "One two three.", audioMs: 1050 });
  wire.send(update({ audio: { output: { format: { type } } } }), create());
  const { usage } = (await wire.next("response.done")).response;
  const audio = Buffer.concat(
    wire.of("response.output_audio.delta").map(({ delta }) => Buffer.from(delta, "base64")),
  );
  expect(audio.length).toBe(1050 * bytesPerMs);
  expect(new Set(audio).size).toBeGreaterThan(100);
  expect(usage.output_token_details).toEqual({ text_tokens: 4, audio_tokens: 21 });
  expect(emulator.sessions.at(-1).usage).toEqual([usage]);
});

test("unscripted, it calls the tools that the text names, with given or made-up arguments", async () => {
  const wire = await connect();
  const parameters = {
    type: "object",
    properties: { city: { type: "string", examples: ["Oslo"] } },
    required: ["city"],
  };
  wire.send(
    update({ tools: [{ ...weather, parameters }] }),
    userText('weather {"city":"a}b"} and weather?'),
    create(),
  );
  const { output } = (await wire.next("response.done")).response;
  expect(output.map((call) => call.arguments)).toEqual(['{"city":"a}b"}', '{"city":"Oslo"}']);
});

test.each([
  ['weather({"city":"Rome"})', '{"city":"Rome"}'],
  ['weather: {"city":"Rome"}', '{"city":"Rome"}'],
  ["weather {“city”:“Rome”}", '{"city":"Rome"}'],
  ['weather {"city":"“Rome”"}', '{"city":"“Rome”"}'],
  ["weather {city: Rome}", "{city: Rome}"],
  ['weather {"city":"Rome"', '{"city":"Rome"'],
])("the arguments in %s are used, and not replaced by made-up ones", async (typed, sent) => {
  const wire = await connect();
  wire.send(update({ tools: [weather] }), userText(typed), create());
  expect((await wire.next("response.done")).response.output[0].arguments).toBe(sent);
});

test("faults take effect one connection at a time, and a wrong script is refused", async () => {
  emulator.fault(
    { type: "refuse", status: 429 },
    { type: "close", code: "insufficient_quota" },
    { type: "expire", seconds: 0.05 },
  );
  await expect(connect()).rejects.toThrow("429");
  expect((await (await connect()).error()).code).toBe("insufficient_quota");
  const expiring = await connect();
  expect([(await expiring.error()).code, (await expiring.closed).code]).toEqual(["session_expired", 1001]);
  expect(() => emulator.reply({ txt: "typo" })).toThrow(/txt/);
});

describe.skipIf(!recordingsDir)("beside traffic recorded from the live API", () => {
  /** Deltas come in any mix, and transcription runs beside the response, so only the frame around them is compared. */
  const framing = (events) => events.filter(({ type }) => !/\.delta$|transcription|rate_limits/.test(type));
  const fields = (event) =>
    Object.keys(event)
      .filter((key) => key !== "obfuscation")
      .sort();

  test.each([
    ["openai-text-in-audio-out", [{ text: "Hello." }]],
    ["openai-server-vad-turn", [{ text: "Hello." }]],
    ["openai-history-seeding", [{ text: "Hello." }]],
    [
      "openai-tool-call",
      [{ calls: [{ name: "get_weather", arguments: { city: "London" } }] }, { text: "Foggy." }],
    ],
  ])("%s: it sends the same events in the same order, with the same fields", async (name, replies) => {
    const frames = readRecording(name);
    const wire = await connect();
    emulator.reply(...replies);
    let spoke = false;
    for (const { direction, data } of frames) {
      if (direction === "received") {
        if (data.type === "response.done") await wire.next("response.done");
      } else if (data.type === "input_audio_buffer.append") {
        // The recording's audio is cut short.
        if (!spoke) wire.send(append(utterance()));
        spoke = true;
      } else if (data.item?.type === "function_call_output") {
        const { response } = await wire.next("response.done");
        wire.push({ type: "response.done", stand_in: true });
        wire.send({ ...data, item: { ...data.item, call_id: response.output[0].call_id } });
      } else wire.send(data);
    }

    const recorded = frames.filter(({ direction }) => direction === "received").map(({ data }) => data);
    const ours = wire.of((event) => !event.stand_in);
    expect(framing(ours).map(({ type }) => type)).toEqual(framing(recorded).map(({ type }) => type));
    for (const event of recorded.filter(({ type }) => type !== "rate_limits.updated"))
      expect(fields(ours.find(({ type }) => type === event.type) ?? {}), event.type).toEqual(fields(event));
  });
});

describe("the bill", () => {
  /** Each turn is 640 tokens, and its reply is 64. Returns what the last response read, and how much of that was cached. */
  async function read(cacheHitRate: number, between: (firstId: string) => object[]) {
    const own = await startEmulator({ cacheHitRate });
    onTestFinished(own.close);
    const wire = await connect({}, own);
    own.reply(...Array(3).fill({ text: "b".repeat(256) }));
    wire.send(update({ instructions: "a".repeat(254), output_modalities: ["text"] }));
    for (const turn of [1, 2, 3]) {
      if (turn === 3) wire.send(...between(wire.of("conversation.item.added")[0].item.id));
      wire.send(userText("a".repeat(2560)), create());
      await wire.next("response.done");
    }
    const { input_tokens, input_token_details } = own.sessions[0].usage.at(-1);
    return [input_tokens, input_token_details.cached_tokens];
  }

  test("counts what the last response read and wrote as cached, at the rate of hits", async () => {
    expect(await read(1, () => [])).toEqual([2112, 1472]);
    expect(await read(0.5, () => [])).toEqual([2112, 736]);
    await expect(startEmulator({ cacheHitRate: 90 })).rejects.toThrow("from 0 to 1");
  });

  test("caches nothing behind a deleted or truncated item", async () => {
    const token_limits = { post_instructions: 2000 };
    const truncation = { type: "retention_ratio", retention_ratio: 0.8, token_limits };
    expect(await read(1, (item_id) => [{ type: "conversation.item.delete", item_id }])).toEqual([1472, 64]);
    expect(await read(1, () => [update({ truncation })])).toEqual([1472, 64]);
  });
});
