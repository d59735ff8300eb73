import { describe, expect, test } from "vitest";
import { speech } from "../../support/events.ts";
import { CREATE, LIVE_SESSION, liveCall, typed } from "../../support/live-call.ts";
import { serverTool } from "../../support/scripted-call.ts";

const seedOf = ({ provider }) =>
  provider.got[0].session.input.map(({ role, content }) => `${role}: ${content[0].text}`);
const append = (audio: Buffer) => ({ type: "session.input_audio.append", audio: audio.toString("base64") });

describe("a new session", () => {
  test("takes over before the limit, with the conversation and the client's format, and the client sees one call", async () => {
    const opening = { audio: { output: { voice: "cedar" } } };
    const call = await liveCall(
      { limits: { idleSeconds: 900 } },
      { opening, provider: { lastsSeconds: 40 } },
    );
    call.session.addContext("A gold member.");
    await call.say("I am Ada", { text: "Hello Ada." });
    await call.pass(25_000);
    expect(call.sessions).toHaveLength(2);
    expect(seedOf(call)).toEqual(["developer: A gold member.", "user: I am Ada", "assistant: Hello Ada."]);
    expect(call.provider.got[0].session.audio).toEqual(opening.audio);

    await call.say("Who am I", { text: "Ada." });
    await call.pass(1000);
    const times = call.shown.flatMap(({ start_ms }) => start_ms ?? []);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect([call.said, call.of("session.started").length, call.of("session.closed")]).toEqual([
      "Hello Ada. Ada.",
      1,
      [],
    ]);
  });

  test("takes over in seconds from one that never answers session.close", async () => {
    const call = await liveCall({ limits: { idleSeconds: 900 } }, { provider: { lastsSeconds: 100 } });
    const [first] = call.sessions;
    first.intercept = ({ type }) => type === "session.close";
    await call.pass(55_000);
    expect([first.of("session.close").length, call.sessions.length]).toEqual([1, 2]);
  });

  test("adds its seconds to those that the client has been told of", async () => {
    const call = await liveCall();
    await call.pass(31_000);
    call.provider.drop();
    await call.pass(16_000);
    expect(call.of("session.usage.updated").map(({ usage }) => usage.seconds)).toEqual([15, 30, 46]);
  });

  test("follows one that the provider closes as expired, but not one that it closes for its content", async () => {
    const call = await liveCall();
    call.provider.conversation.finish("expired");
    await call.pass(1000);
    call.provider.conversation.finish("content");
    await call.pass(1000);
    expect([call.sessions.length, call.object.endReason]).toEqual([2, "ended_by_guardrail"]);
    expect(call.of("session.closed")).toMatchObject([{ reason: "content" }]);
  });

  test.each([
    ["many short messages", 135, "Hi"],
    ["long messages", 30, "語".repeat(900)],
  ])("is given no more than it takes of %s, the latest among them", async (_, count, text) => {
    const input = [{ role: "developer", content: [{ type: "input_text", text: "Be kind." }] }];
    const call = await liveCall({ session: { ...LIVE_SESSION, input } });
    for (let index = 0; index < count; index++) {
      await call.type(`${index} ${text}`, { text: "" });
      await call.pass(100);
    }
    call.provider.drop();
    await call.pass(1000);
    expect(call.provider.refusals).toEqual([]);
    expect([seedOf(call)[0], seedOf(call).at(-1)]).toEqual([
      "developer: Be kind.",
      expect.stringMatching(`^user: ${count - 1} `),
    ]);
  });

  test.each(["drop", "restart"])(
    "hears of a tool that was running at a %s, which does not run again",
    async (fault) => {
      const call = await liveCall({ tools: [serverTool("book", 2000)] });
      await call.say("Book it", { calls: [{ name: "book" }] }, { text: "Done." });
      await call.pass(500);
      await (fault === "drop" ? call.provider.drop() : call.restart());
      await call.pass(5000);
      const told = call.provider.of("response.item.create")[0].item;
      expect(told).toMatchObject({
        role: "user",
        content: [{ text: expect.stringMatching(fault === "drop" ? "book is done" : "already_started") }],
      });
      expect([call.runs, call.said, call.provider.refusals]).toEqual([["book"], "Done.", []]);
    },
  );

  test("answers speech that the last one had heard and not answered", async () => {
    const call = await liveCall();
    call.script.add({ replies: [{ text: "Four." }] });
    await call.pass(call.utter("Two and two"));
    call.provider.drop();
    await call.pass(3000);
    expect([seedOf(call), call.said]).toEqual([["user: Two and two"], "Four."]);
  });

  test.each(["drop", "restart"])("stays muted after a %s", async (fault) => {
    const call = await liveCall();
    await call.send({ type: "session.input_audio.mute" });
    await (fault === "drop" ? call.provider.drop() : call.restart());
    await call.pass(1000);
    await call.say("A secret");
    expect([call.of("session.input_transcript.delta"), call.of("session.input_audio.muted").length]).toEqual([
      [],
      1,
    ]);
  });

  test("asks the user to repeat what a silent one never heard", async () => {
    const call = await liveCall();
    call.provider.isSilent = true;
    await call.say("Hello");
    await call.pass(20_000);
    expect(call.provider.appended).toContain("ask the user to repeat");
  });

  test("asks for that too when the operator has something to say", async () => {
    const call = await liveCall();
    call.provider.isSilent = true;
    await call.say("Hello");
    await call.pass(12_000);
    call.session.respond("Mention the sale.");
    await call.pass(20_000);
    expect(call.provider.appended).toMatch(/Mention the sale.*ask the user to repeat/);
  });

  test.each([0, 8000])("hears nothing that was said while muted, %i ms into the wait for it", async (ms) => {
    const call = await liveCall({ limits: { upstreamTimeoutMs: 30_000 } });
    await call.send({ type: "session.input_audio.mute" });
    call.onSession = (session) => {
      session.intercept = (event) => {
        if (event.type !== "session.start") return false;
        session.start(event.session);
        const started = { type: "session.started", session: session.conversation.session };
        return call.clock.after(ms + 2000, () => session.emit(started));
      };
    };
    call.provider.drop();
    await call.pass(ms + 500);
    // Speech, since silence would be left out.
    await call.send(append(speech(ms + 100)));
    await call.say("A secret");
    await call.send({ type: "session.input_audio.unmute" });
    await call.pass(25_000);
    expect([
      call.of("session.input_transcript.delta"),
      call.of("session.input_audio.unmuted").length,
    ]).toEqual([[], 1]);
  });

  test("does not follow one that is closed for its content just as it is given up", async () => {
    const call = await liveCall({ limits: { idleSeconds: 900 } }, { provider: { lastsSeconds: 40 } });
    call.provider.rewrite = (event) => (event.reason ? { ...event, reason: "content" } : event);
    await call.pass(25_000);
    expect([call.sessions.length, call.object.endReason]).toEqual([1, "ended_by_guardrail"]);
  });

  test("replaces one that has gone silent", async () => {
    const call = await liveCall();
    call.provider.isSilent = true;
    await call.type("Hello", { text: "Hi." });
    await call.pass(25_000);
    expect([call.sessions.length, call.said, call.errors]).toEqual([2, "Hi.", []]);
  });
});

test("a client that resumes gets the reply that it missed", async () => {
  const call = await liveCall();
  await call.type("Hello", { text: "You were away." });
  call.dropClient();
  await call.pass(5000);
  await call.resume();
  expect([call.said, call.sessions.length]).toEqual(["You were away.", 1]);
});

test("events that a sideband replays run no tool twice, and repeat no words", async () => {
  const call = await liveCall({
    transport: "webrtc",
    tools: [serverTool("book", 200)],
    transcripts: { days: 1 },
  });
  await call.say("Book it", { calls: [{ name: "book" }] }, { text: "Booked." });
  for (let drops = 0; drops < 2; drops++) {
    await call.pass(150);
    call.provider.drop();
  }
  await call.pass(5000);
  expect([call.runs, call.provider.of("response.create").length, call.object.isOver]).toEqual([
    ["book"],
    1,
    false,
  ]);
  expect(call.object.live.call.state.history.entries.map(({ text }) => text)).toEqual([
    "Book it",
    "{}",
    "book is done",
    "Booked.",
  ]);
});

describe("the start", () => {
  const early = (code: string) => (call) => {
    call.onSession = (session) => {
      session.intercept = ({ type }) => {
        if (type !== "session.start") return false;
        session.emit({ type: "error", error: { type: "invalid_request_error", code } });
        if (code !== "harmless") call.clock.after(2000, () => session.drop());
        return code !== "harmless";
      };
    };
  };

  test("survives an error that comes before session.started", async () => {
    const call = await liveCall({}, { prepare: early("harmless") });
    await call.type("Hello", { text: "Hi." });
    await call.pass(1000);
    expect([call.sessions.length, call.said, call.errors]).toEqual([1, "Hi.", []]);
  });

  test("names the cause if the provider refuses it", async () => {
    const call = await liveCall({}, { prepare: early("invalid_value") });
    await call.pass(2100);
    expect(call.errors).toMatchObject([
      { code: "upstream_rejected_config", message: expect.stringContaining("invalid_value") },
    ]);
  });

  test("waits for the client's session.start, and nothing is billed before it", async () => {
    const call = await liveCall({}, { opening: null });
    await call.send(typed("Hello"), append(speech(20)));
    expect([call.sessions, call.errors.map(({ message }) => message)]).toEqual([
      [],
      Array(2).fill("Send 'session.start' first."),
    ]);
    await call.send({ type: "session.start", event_id: "go", session: {} }, typed("Hello"), CREATE);
    await call.pass(10);
    expect(call.of("session.started")).toMatchObject([{ client_event_id: "go" }]);
    expect(call.provider.got.map(({ type }) => type)).toEqual([
      "session.start",
      "response.item.create",
      "response.create",
    ]);
  });
});

describe("the input's clock", () => {
  test("runs on silence for a client that has no microphone, so that the voice speaks", async () => {
    const call = await liveCall();
    call.hasMicrophone = false;
    await call.type("Hello", { text: "You can hear me." });
    await call.pass(10_000);
    expect(call.said).toBe("You can hear me.");
    expect(call.provider.heardMs).toBeGreaterThan(9000);
    expect(call.provider.heardMs).toBeLessThan(10_300);
  });

  test.each([20, 1])(
    "paces 20 seconds in %i frames, loses none, and holds up nothing else",
    async (frames) => {
      const call = await liveCall();
      call.hasMicrophone = false;
      await call.send(...Array(frames).fill(append(speech(20_000 / frames))), typed("Hello"));
      expect(call.provider.heardMs).toBeLessThanOrEqual(6300);
      expect(call.provider.of("response.item.create")).toHaveLength(1);
      await call.pass(16_000);
      expect(call.provider.heardMs).toBeGreaterThanOrEqual(20_000);
    },
  );

  test("counts empty frames that wait against the call's queue", async () => {
    const call = await liveCall({ limits: { queueBytes: 1024 * 1024, frameBytes: 700_000 } });
    await call.send(append(speech(10_000)), ...Array(10_000).fill(append(Buffer.alloc(0))));
    await call.pass(1000);
    expect(call.object.endReason).toBe("queue_full");
  });

  test("catches up, out of silence, with what waited for a connection", async () => {
    const call = await liveCall({}, { provider: { latencyMs: 1000 } });
    call.provider.drop();
    await call.pass(20_000);
    const lagMs = call.provider.heardMs - (call.clock.now() - call.provider.startedAt - 2000);
    expect(lagMs).toBeLessThanOrEqual(600);
  });
});

test("a client that closes is told so, and its call ends even if the provider never says so", async () => {
  const [answered, ignored] = [await liveCall(), await liveCall()];
  ignored.provider.intercept = ({ type }) => type === "session.close";
  for (const call of [answered, ignored]) {
    await call.send({ type: "session.close" });
    await call.pass(3000);
    expect(call.object.endReason).toBe("client_closed");
  }
  expect(answered.of("session.closed")).toMatchObject([{ reason: "close_requested", usage: { seconds: 0 } }]);
});

describe("a client's session.update", () => {
  test("cannot change what is fixed at the start, in this session or in the next", async () => {
    const call = await liveCall();
    const update = (session: object) => ({ type: "session.update", session });
    await call.send(update({ audio: { format: { type: "audio/pcmu" } } }), update({}));
    call.provider.drop();
    await call.pass(3000);
    expect(call.errors).toMatchObject([{ code: "field_not_allowed", param: "session.audio" }]);
    expect([call.sessions.length, call.provider.got[0].session.audio]).toEqual([2, undefined]);
  });

  test.each([
    ["is refused with no id", undefined, [{ type: "error", error: { type: "invalid_request_error" } }]],
    ["is never answered", "first", []],
  ])("that %s is not confirmed by the answer to the next", async (_, event_id, answers) => {
    const call = await liveCall({ client: { fields: ["session.delegation.responses.instructions"] } });
    const update = (instructions: string) => ({
      type: "session.update",
      session: { delegation: { responses: { instructions } } },
    });
    call.provider.intercept = ({ session }) => {
      if (session?.delegation.responses.instructions !== "One") return false;
      for (const answer of answers) call.provider.emit(answer);
      return true;
    };
    await call.send({ ...update("One"), event_id }, { ...update("Two"), event_id: "second" });
    call.provider.drop();
    await call.pass(1000);
    expect(call.provider.got[0].session.delegation.responses.instructions).toBe("Two");
  });
});
