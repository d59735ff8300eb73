import { describe, expect, test } from "vitest";
import { toUsd } from "../../src/billing/cost.ts";
import { append, create, newId, silence, update, userText } from "../support/events.ts";
import { SESSION, scriptedCall, TRANSPORTS } from "../support/scripted-call.ts";

const commit = { type: "input_audio_buffer.commit" };
const clear = { type: "input_audio_buffer.clear" };
const client = { fields: ["response.conversation", "response.input", "response.instructions"] };
const heardBy = (model: string) => ({
  ...SESSION,
  audio: { input: { transcription: { model }, turn_detection: null } },
});
const spoken = (ms: number) => ({
  type: "conversation.item.create",
  item: {
    type: "message",
    role: "user",
    content: [{ type: "input_audio", audio: append(silence(ms)).audio }],
  },
});

async function costAtEnd(call) {
  call.object.live.host.life.end();
  await call.pass(2000);
  return toUsd(call.object.store.get("books").record.cost);
}

describe("under a budget", () => {
  const limits = { sessionUsd: 2 };

  test("parallel responses are reserved with all that each reads", async () => {
    const call = await scriptedCall({ limits, client });
    await call.send(userText("y".repeat(240_000)), userText("y".repeat(240_000)), create());
    await call.send(...Array(4).fill(create({ conversation: "none" })));
    const usage = {
      input_tokens: 120_000,
      input_token_details: { text_tokens: 120_000 },
      output_tokens: 4096,
    };
    while (call.provider.requests.length > 0) {
      for (const response of call.provider.requests.map(() => 0).map(() => call.provider.respond()))
        response.done("completed", { usage });
      await call.pass();
    }
    expect(call.object.endReason).toBe("budget_exceeded");
    expect(await costAtEnd(call)).toBeLessThanOrEqual(2.74);
  });

  test("the relay starts the reply to speech, and the client is not told so", async () => {
    const call = await scriptedCall({ limits });
    await call.send(
      update({ audio: { input: { turn_detection: { type: "server_vad", create_response: true } } } }),
    );
    expect(call.provider.settings.audio.input.turn_detection.create_response).toBe(false);
    expect(call.of("session.updated")[0].session.audio.input.turn_detection.create_response).toBe(true);
    call.provider.hearSpeech()();
    await call.pass();
    expect(call.provider.requests).toHaveLength(1);
  });

  test("the relay starts the reply to a silence that has timed out", async () => {
    const call = await scriptedCall({ limits });
    const events = ["timeout_triggered", "committed"].map((name) => ({
      type: `input_audio_buffer.${name}`,
      item_id: "item_1",
    }));
    call.provider.emit(...events);
    await call.pass(1000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test.each([
    [undefined, 4096],
    [8000, 8000],
    ["inf", undefined],
  ])("a profile's max_output_tokens of %s holds a response to %s", async (max_output_tokens, held) => {
    const call = await scriptedCall({ limits, session: { ...SESSION, max_output_tokens } });
    expect((await call.ask()).request.response.max_output_tokens).toBe(held);
  });

  test("a request that a lost connection never answered counts, though it is not charged", async () => {
    const call = await scriptedCall({ limits: { sessionUsd: 0.5 } });
    await call.send(userText("y".repeat(130_000)), create());
    await call.dropProvider();
    expect([call.object.endReason, await costAtEnd(call)]).toEqual(["budget_exceeded", 0]);
  });

  test("on WebRTC, a second response that it cannot cover is cancelled as it starts", async () => {
    const call = await scriptedCall({ transport: "webrtc", limits: { sessionUsd: 0.1 } });
    const first = await call.ask();
    await call.send(create({ conversation: "none" }));
    call.provider.respond();
    await call.pass();
    expect([...call.provider.running]).toEqual([first]);
  });
});

describe("audio that may be transcribed is debited before it is forwarded", () => {
  const limits = { sessionUsd: 0.01 };
  const forwarded = ({ provider }) => provider.got.filter(({ audio, item }) => audio ?? item).length;

  test("though it is cleared before a streaming transcriber has said a word", async () => {
    const call = await scriptedCall({ limits, session: heardBy("gpt-realtime-whisper") });
    for (let lap = 0; lap < 10; lap++) await call.send(append(silence(15_000)), clear);
    expect([forwarded(call), call.object.endReason, await costAtEnd(call)]).toEqual([
      2,
      "budget_exceeded",
      0.0085,
    ]);
  });

  test("though it is inside a message", async () => {
    const call = await scriptedCall({ limits, session: heardBy("whisper-1") });
    await call.send(...Array(10).fill(spoken(30_000)));
    expect([forwarded(call), call.object.endReason, await costAtEnd(call)]).toEqual([
      3,
      "budget_exceeded",
      0.009,
    ]);
  });

  test("though a message has the id of one that was charged for", async () => {
    const call = await scriptedCall({ limits, session: heardBy("whisper-1") });
    const { item, ...event } = spoken(10_000);
    const done = {
      type: "conversation.item.input_audio_transcription.completed",
      item_id: "item_same",
      usage: { seconds: 10 },
    };
    for (let lap = 0; lap < 3; lap++) {
      await call.send({ ...event, item: { ...item, id: "item_same" } });
      call.provider.emit(done);
      await call.send({ type: "conversation.item.delete", item_id: "item_same" });
    }
    expect(await costAtEnd(call)).toBe(0.003);
  });

  test("though the client names a transcriber that has no price", async () => {
    const call = await scriptedCall({ limits, client: { fields: ["session.audio.input.transcription"] } });
    await call.send(update({ audio: { input: { transcription: { model: "ears" } } } }), spoken(120_000));
    expect(call.of("error")[0].error.code).toBe("model_not_priced");
    expect(call.provider.settings.audio.input.transcription).toBeUndefined();
    expect(call.object.endReason).toBeUndefined();
  });

  test("though its format changes behind an update that is answered first", async () => {
    const call = await scriptedCall({ limits, session: heardBy("whisper-1") });
    call.provider.ignores = ["session.update"];
    await call.send(update({}), update({ audio: { input: { format: { type: "audio/pcmu" } } } }));
    call.provider.emit({ type: "session.updated", session: call.provider.settings });
    await call.pass();
    await call.send(spoken(30_000));
    expect([forwarded(call), call.object.endReason]).toEqual([0, "budget_exceeded"]);
  });

  test("but what is cleared before a transcriber that waits for a commit costs nothing", async () => {
    const call = await scriptedCall({ limits, session: heardBy("whisper-1") });
    await call.send(
      ...Array(10)
        .fill([append(silence(15_000)), clear])
        .flat(),
    );
    expect([forwarded(call), call.object.endReason, await costAtEnd(call)]).toEqual([10, undefined, 0]);
  });
});

describe.each(TRANSPORTS)("on %s every transcription is charged", (transport) => {
  const message = (id: string, ...lengths: number[]) => {
    const content = lengths.flatMap((ms) => spoken(ms).item.content);
    return { type: "conversation.item.create", item: { id, type: "message", role: "user", content } };
  };
  const transcribed = (item_id: string, seconds: number) => ({
    type: "conversation.item.input_audio_transcription.completed",
    event_id: newId("event"),
    item_id,
    usage: { seconds },
  });

  test("of two messages that had one id", async () => {
    const call = await scriptedCall({ transport, session: heardBy("whisper-1") });
    const remove = { type: "conversation.item.delete", item_id: "same" };
    await call.send(message("same", 1000), remove, message("same", 28_000));
    call.provider.emit(transcribed("same", 1), transcribed("same", 28));
    await call.send(message("other", 1000));
    call.provider.emit(transcribed("other", 1));
    await call.pass();
    expect(await costAtEnd(call)).toBeGreaterThanOrEqual(0.003);
  });

  test("of each part of a message", async () => {
    const call = await scriptedCall({ transport, session: heardBy("whisper-1") });
    await call.send(message("parts", 1000, 9000));
    call.provider.emit(transcribed("parts", 1), transcribed("parts", 9));
    await call.pass();
    expect(await costAtEnd(call)).toBe(0.001);
  });

  test("once, behind a message that has a transcript and no audio", async () => {
    const call = await scriptedCall({ transport, session: heardBy("whisper-1") });
    const { item, ...event } = message("written");
    const content = [{ type: "input_audio", transcript: "Hello" }];
    await call.send({ ...event, item: { ...item, content } }, message("spoken", 10_000));
    call.provider.emit(transcribed("spoken", 10));
    await call.pass();
    expect(await costAtEnd(call)).toBe(0.001);
  });
});

describe("the estimate of a response whose usage never comes covers what it read", () => {
  const manual = { ...SESSION, audio: { input: { turn_detection: null } } };
  const image = { type: "message", role: "user", content: [{ type: "input_image", image_url: "data:," }] };

  async function estimate(prepare, request = create()) {
    const call = await scriptedCall({ session: manual, client });
    await prepare(call);
    await call.send(request);
    call.provider.respond();
    call.provider.ignores = ["response.cancel"];
    await call.pass();
    return costAtEnd(call);
  }

  async function commitSpeech(call) {
    await call.send(append(silence(120_000)), commit);
    call.provider.emit({ type: "input_audio_buffer.committed", item_id: "item_speech" });
  }

  test.each([
    ["committed speech", 0.0384, commitSpeech],
    ["audio in a message", 0.0384, (call) => call.send(spoken(120_000))],
    ["a photo", 0.01, (call) => call.send({ type: "conversation.item.create", item: image })],
    ["text with a token for each byte", 0.12, (call) => call.send(userText("語".repeat(10_000)))],
    ["the operator's context", 0.04, (call) => call.session.addContext("y".repeat(10_000))],
    [
      "a replayed history",
      0.04,
      (call) => call.send(userText("y".repeat(10_000))).then(() => call.restart()),
    ],
    ["its own input", 0.04, () => {}, create({ input: [userText("y".repeat(10_000)).item] })],
    ["its own instructions", 0.04, () => {}, create({ instructions: "y".repeat(10_000) })],
  ])("%s", async (_, least, prepare, request?) => {
    const usd = await estimate(prepare, request);
    expect(usd).toBeGreaterThanOrEqual(least);
    expect(usd).toBeLessThan(least + 0.02);
  });

  test("and what it had said when the relay was restarted", async () => {
    const call = await scriptedCall();
    (await call.ask()).speak("A long story.", 60_000);
    await call.restart();
    expect(call.object.store.get("books").record.response.output_audio).toBeGreaterThanOrEqual(1200);
  });
});

describe("an estimate", () => {
  const usage = { input_tokens: 100, input_token_details: { text_tokens: 100 }, output_tokens: 2 };

  test("leaves out text that the provider refused, and is never more than a model can read", async () => {
    const costOf = async (isRefused: boolean) => {
      const call = await scriptedCall();
      call.provider.ignores = isRefused ? ["conversation.item.create"] : [];
      await call.send({ ...userText("y".repeat(5_000_000)), event_id: "long" });
      if (isRefused)
        call.provider.refuse({ event_id: "long" }, "string_above_max_length", "item.content[0].text");
      await call.pass();
      await call.send(create());
      call.provider.respond();
      await call.pass();
      return toUsd(call.object.store.get("books").owed.at(-1).cost);
    };
    expect(await costOf(true)).toBeLessThan(0.01);
    expect(await costOf(false)).toBeCloseTo(4, 1);
  });

  test("counts a message that shares its event's id with something that the provider refused", async () => {
    const call = await scriptedCall();
    call.provider.refuse({ event_id: "same" }, "invalid_value");
    const broken = { type: "input_audio_buffer.append", event_id: "same", audio: "?" };
    await call.send(broken, { ...userText("y".repeat(250_000)), event_id: "same" });
    await call.send(create());
    call.provider.respond();
    call.provider.ignores = ["response.cancel"];
    await call.pass();
    expect(await costAtEnd(call)).toBeGreaterThan(1);
  });

  test("counts what a response read, though the conversation has shrunk since", async () => {
    const call = await scriptedCall({ client });
    await call.send(userText("y".repeat(400_000)), create({ conversation: "none" }));
    call.provider.respond();
    await call.send({ type: "conversation.item.delete", item_id: call.provider.items[0].id });
    (await call.ask()).done("completed", { usage });
    call.provider.ignores = ["response.cancel"];
    await call.pass();
    expect(await costAtEnd(call)).toBeGreaterThan(0.4);
  });

  test("that a restart leaves covers all the audio that came five seconds before it", async () => {
    const call = await scriptedCall();
    (await call.ask()).speak("Hi", 19_000);
    await call.pass(5000);
    await call.restart();
    expect(call.object.store.get("books").record.response.output_audio).toBeGreaterThanOrEqual(380);
  });

  test("of committed audio is not undone by the refusal of an empty commit before it", async () => {
    const call = await scriptedCall({ session: heardBy("whisper-1") });
    await call.send(commit, append(silence(60_000)), commit);
    call.provider.refuse({}, "input_audio_buffer_commit_empty");
    call.provider.emit({ type: "input_audio_buffer.committed", item_id: "item_speech" });
    await call.pass();
    expect(await costAtEnd(call)).toBe(0.006);
  });

  test.each([1, 60])(
    "of a streaming transcriber counts silence once, if %i s are reported",
    async (seconds) => {
      const input = { ...SESSION.audio.input, transcription: { model: "gpt-realtime-whisper" } };
      const call = await scriptedCall({ session: { ...SESSION, audio: { input } } });
      await call.send(append(silence(60_000)));
      const item_id = "item_speech";
      call.provider.emit(
        { type: "input_audio_buffer.speech_started", item_id, audio_start_ms: 59_000 },
        { type: "input_audio_buffer.speech_stopped", item_id, audio_end_ms: 60_000 },
        { type: "input_audio_buffer.committed", item_id },
        { type: "conversation.item.input_audio_transcription.completed", item_id, usage: { seconds } },
      );
      await call.pass();
      expect(await costAtEnd(call)).toBeCloseTo(0.017, 6);
    },
  );
});

test("a guardrail's time stands still while its question waits for the budget", async () => {
  const output = async (_, { session }) => ({ action: await session.ask("Is this fine?") });
  const call = await scriptedCall({ limits: { sessionUsd: 0.2 }, guardrails: { output } });
  const reply = await call.ask();
  const speech = reply.speak("Once upon a time there was a harmless story. ".repeat(8), 3000);
  await call.pass(8000);
  expect(call.provider.requests).toEqual([]);
  speech.finish();
  reply.done();
  await call.pass(4000);
  while (call.provider.requests.length > 0) {
    call.provider.respond().say("allow").done();
    await call.pass();
  }
  await call.pass(10_000);
  expect(call.of("relay.guardrail.blocked")).toEqual([]);
});
