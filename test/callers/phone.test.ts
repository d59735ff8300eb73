// What a phone call does on either line.
import { describe, expect, test } from "vitest";
import { resolveConfig } from "../../src/config/resolve.ts";
import { LINES, phoneCall } from "../support/phone-call.ts";
import { guardrail, pageTool, SESSION, scriptedCall, serverTool } from "../support/scripted-call.ts";

const typed = (call) => call.provider.items.flatMap(({ content }) => content?.[0]?.text ?? []);

describe.each(LINES)("by %s", (line) => {
  test("the agent greets first and once, unless the profile says otherwise", async () => {
    const onStart = ({ session }) => session.respond("Say hello in French.");
    const requests = async (profile) => {
      const call = await phoneCall(line, profile);
      const asked = call.provider.requests.length;
      if (asked > 0) call.speak(call.provider.respond(), 600);
      await call.pass(5000);
      return asked + call.provider.requests.length;
    };
    const phone = { greets: undefined };
    expect([await requests({ phone }), await requests({ phone, onStart }), await requests({})]).toEqual([
      1, 1, 0,
    ]);
  });

  test("keys reach the operator one by one, and the model as one entry", async () => {
    const keys = [];
    const call = await phoneCall(line, { phone: { onKeyPress: (key) => keys.push(key) } });
    await call.press("12");
    await call.pass(1000);
    await call.press("3");
    await call.pass(1500);
    await call.press("*9#");
    expect(keys.join("")).toBe("123*9#");
    expect(typed(call)).toEqual(
      ["123", "*9#"].map((entry) => `[The caller pressed ${entry} on the keypad.]`),
    );
    expect(call.provider.requests).toHaveLength(1);
  });

  describe("a tool that needs approval", () => {
    async function asked(names = ["pay"]) {
      const tools = names.map((name) =>
        serverTool(name, 0, { needsApproval: true, approvalSummary: `Shall I ${name}?` }),
      );
      const call = await phoneCall(line, { tools });
      const response = await call.hear();
      for (const name of names) response.call(name);
      response.done();
      await call.pass();
      return call;
    }
    async function speakQuestion(call) {
      const response = call.provider.respond();
      call.speak(response, 1200);
      await call.pass(1200);
      return response.request.response.instructions;
    }

    test.each([
      ["1", "pay is done"],
      ["2", "declined"],
      ["", "did not approve in time"],
    ])("is asked for in speech, and the key %j gives %j", async (key, output) => {
      const call = await asked();
      expect(await speakQuestion(call)).toContain("Shall I pay? To approve, press 1.");
      await call.press(key);
      await call.pass(key === "1" || key === "2" ? 0 : 60_000);
      expect([call.outputs, call.provider.requests.length]).toEqual([[expect.stringContaining(output)], 1]);
    });

    test("is not approved by a key that comes before its own question, or inside an entry", async () => {
      const call = await asked(["pay", "ship"]);
      await call.press("1");
      await speakQuestion(call);
      await call.press("1");
      expect(call.runs).toEqual([]);
    });

    test("is asked only when the question before it has been played", async () => {
      const call = await asked(["pay", "ship"]);
      call.speak(call.provider.respond(), 6000);
      await call.pass(1000);
      await call.press("1");
      await call.pass(4900);
      expect([call.runs, call.provider.requests]).toEqual([["pay"], []]);
      await call.pass(100);
      expect(await speakQuestion(call)).toContain("Shall I ship?");
    });

    test("is asked again once the agent has said something else, and no key counts until then", async () => {
      const call = await asked();
      await speakQuestion(call);
      call.speak(await call.hear("What?"), 600, { text: "Press 1 for sales." });
      await call.pass(100);
      await call.press("1");
      await call.pass(500);
      expect([call.runs, await speakQuestion(call)]).toEqual([[], expect.stringContaining("Shall I pay?")]);
    });
  });

  test("a client's tool is not offered, and a call to it is answered at once", async () => {
    const call = await phoneCall(line, { tools: [pageTool("paint"), serverTool("find")] });
    const response = await call.hear();
    response.call("paint");
    await call.pass();
    expect(call.provider.settings.tools.map(({ name }) => name)).toEqual(["find"]);
    expect(call.outputs).toEqual([expect.stringContaining("unknown_tool")]);
  });

  test.each([
    ["ended_by_operator", (session) => session.end("Goodbye.")],
    ["transferred", (session) => session.transfer("+1 (202) 555-0100", "Goodbye.")],
  ])("a goodbye is heard to its end before the call is %s", async (reason, end) => {
    const call = await phoneCall(line);
    end(call.session);
    await call.pass();
    call.speak(call.provider.respond(), 7200);
    await call.pass(7100);
    expect(call.object.isOver).toBe(false);
    await call.pass(900);
    expect(call.object.endReason).toBe(reason);
    expect(JSON.stringify(call.object.logs)).not.toContain("555");
  });

  test("someone who listens is not idle", async () => {
    const call = await phoneCall(line, { limits: { idleSeconds: 5 } });
    call.speak(await call.hear(), 30_000);
    await call.pass(34_000);
    expect(call.object.isOver).toBe(false);
    await call.pass(2000);
    expect(call.object.endReason).toBe("idle_time_limit");
  });

  test("a reply that a guardrail blocks stops playing", async () => {
    const call = await phoneCall(line, { guardrails: { output: guardrail("Rude", undefined, 500) } });
    call.speak(await call.hear(), 6000, { text: "Rude words." });
    await call.pass(600);
    const clears =
      line === "twilio"
        ? call.twilio.got.filter((event) => event === "clear")
        : call.sent("output_audio_buffer.clear");
    expect([clears.length, call.sent("conversation.item.truncate")]).toEqual([1, []]);
  });

  test("a later reply whose start is cleared with it is not heard from the middle", async () => {
    const guardrails = { output: guardrail("Rude", undefined, 500) };
    const call = await phoneCall(line, { tools: [serverTool("find")], guardrails });
    const first = await call.hear();
    first.call("find");
    call.speak(first, 3000, { text: "Rude words." });
    await call.pass(100);
    const later = call.provider.respond();
    const item_id = call.speak(later, 600, { isWhole: false });
    await call.pass(400);
    call.provider.emit({
      type: "response.output_audio.delta",
      response_id: later.id,
      item_id,
      delta: "AAAA",
    });
    await call.pass(100);
    expect(call.provider.respond().request.response.instructions).toContain("Sorry");
    if (line === "twilio") expect(call.twilio.heardMs).toBe(500);
  });

  test("a handoff works whatever the other profile says of audio, which stays as it was", async () => {
    const audio = { input: { turn_detection: null } };
    const session = { ...SESSION, instructions: "Sell.", output_modalities: ["text"], audio };
    const call = await phoneCall(line, { handoffs: { sales: "Sells." } }, { others: { sales: { session } } });
    const response = await call.hear();
    response.call("transfer_to_sales");
    response.done();
    await call.pass();
    const { instructions, output_modalities, audio: kept } = call.provider.settings;
    expect([instructions, output_modalities]).toEqual(["Sell.", undefined]);
    expect(kept.input.turn_detection.type).toBe("server_vad");
  });

  test.each([
    ["the greeting", { phone: { greets: true } }],
    ["the operator's own", { onStart: ({ session }) => session.respond() }],
  ])("a reply that never starts ends the call, and leaves no silent line: %s", async (_, profile) => {
    const call = await phoneCall(line, profile);
    await call.pass(11_000);
    expect(call.object.endReason).toBe("upstream_timeout");
  });

  test("so does a reply that fails for good", async () => {
    const call = await phoneCall(line);
    (await call.hear()).fail({ type: "invalid_request_error" });
    await call.pass();
    expect(call.object.endReason).toBe("upstream_unavailable");
  });

  test("so does a reply that fails for good while an earlier one is still playing", async () => {
    const call = await phoneCall(line);
    call.speak(await call.hear(), 5000);
    call.session.respond();
    await call.pass();
    call.provider.respond().fail({ code: "invalid_prompt" });
    await call.pass();
    expect(call.object.endReason).toBe("upstream_unavailable");
  });

  test("so does a request that the provider refuses", async () => {
    const call = await phoneCall(line, { phone: { greets: true } });
    call.provider.refuse(call.provider.requests.shift(), "invalid_value");
    await call.pass();
    expect(call.object.endReason).toBe("upstream_unavailable");
  });

  test.each([
    ["content_filter", 0, "upstream_unavailable"],
    ["max_output_tokens", 0, "upstream_unavailable"],
    ["max_output_tokens", 3000, undefined],
  ])("a reply that stops for %s after %i ms of speech ends the call with %s", async (reason, ms, ending) => {
    const call = await phoneCall(line);
    const response = await call.hear();
    if (ms > 0) call.speak(response, ms, { isWhole: false });
    response.done("incomplete", { status_details: { type: "incomplete", reason } });
    await call.pass(5000);
    expect(call.object.endReason).toBe(ending);
  });

  test("a caller waits little more than half a minute for replies that keep stalling", async () => {
    const call = await phoneCall(line);
    await call.hear();
    await call.pass(26_000);
    call.provider.respond();
    expect(call.object.isOver).toBe(false);
    await call.pass(7000);
    expect(call.object.endReason).toBe("upstream_timeout");
  });

  test("a reply that stalls on its last try ends the call too", async () => {
    const call = await phoneCall(line);
    let response = await call.hear();
    for (const ms of [500, 1000, 2000]) {
      response.fail({ code: "server_error" });
      await call.pass(ms);
      response = call.provider.respond();
    }
    await call.pass(26_000);
    expect(call.object.endReason).toBe("upstream_unavailable");
  });

  test("a caller waits for as long as the operator lets a tool run", async () => {
    const call = await phoneCall(line, {
      tools: [serverTool("find", 50_000)],
      limits: { toolTimeoutMs: 60_000 },
    });
    const response = await call.hear();
    response.call("find");
    response.done();
    await call.pass(55_000);
    expect([call.object.isOver, call.provider.requests.length]).toEqual([false, 1]);
  });

  test("a provider that has gone silent between turns is given up within 20 seconds", async () => {
    const call = await phoneCall(line);
    call.provider.ignores = ["session.update"];
    await call.pass(17_000);
    call.provider.ignores = [];
    await call.pass(3000);
    expect(call.object.live.call.state.connections).toBe(2);
  });

  test("a question that onStart has left open does not take the greeting's place", async () => {
    const onStart = ({ session }) => void session.ask("Is it late?").catch(() => {});
    const call = await phoneCall(line, { phone: { greets: true }, onStart });
    expect(call.provider.requests.map(({ response }) => response.conversation)).toEqual(["none", undefined]);
  });
});

test.each(["2025550100", "+1 202 x", "sip:a b@example.com", "sip:a@b\r\nTo: c", "", undefined])(
  "%j is no target for a transfer",
  async (target) => {
    const { session } = await phoneCall("twilio");
    expect(() => session.transfer(target)).toThrow("expected a number with its country code");
  },
);

test("a browser's call cannot be transferred", async () => {
  const { session } = await scriptedCall();
  expect(() => session.transfer("+12025550100")).toThrow("Only a phone call");
});

test.each([
  [{ limits: {} }, "anyone can dial a number"],
  [{ transport: "webrtc" }, "cannot keep this"],
  [{ session: { ...SESSION, output_modalities: ["text"] } }, "a phone needs audio"],
  [{ session: { ...SESSION, audio: { input: { turn_detection: null } } } }, "a phone needs turn detection"],
  [{ session: { type: "translation", model: "gpt-realtime-translate" } }, "a phone needs a realtime session"],
  [{ phone: { anser() {} } }, "phone.anser"],
])("a phone profile with %j is refused when the config is loaded", (profile, reason) => {
  const profiles = { a: { session: SESSION, phone: true, limits: { profileDailyUsd: 5 }, ...profile } };
  expect(() => resolveConfig({ profiles })).toThrow(reason);
});

test("when a SIP call's sideband drops, the agent speaks once it is back, but a guarded call ends", async () => {
  const session = { ...SESSION, audio: { input: { transcription: { model: "gpt-realtime-whisper" } } } };
  const [plain, guarded] = [
    await phoneCall("sip"),
    await phoneCall("sip", { session, guardrails: { input: guardrail("bad") } }),
  ];
  for (const call of [plain, guarded])
    await call.dropProvider(() => call.provider.hearSpeech()("Something bad"));
  expect([plain.provider.requests.length, guarded.object.endReason]).toEqual([1, "upstream_closed"]);
});

test("a SIP caller cannot talk over the goodbye", async () => {
  const call = await phoneCall("sip");
  call.session.end("Goodbye.");
  await call.pass();
  expect(call.provider.settings.audio.input.turn_detection).toBeNull();
});

test("a Twilio reply that fails before any of its audio is asked for again", async () => {
  const call = await phoneCall("twilio");
  const response = await call.hear();
  response.speak("Never heard.");
  response.fail({ code: "rate_limit_exceeded" });
  await call.pass(600);
  expect([call.object.isOver, call.provider.requests.length]).toEqual([false, 1]);
});

test("a Twilio reply that is lost with one connection after another ends the call", async () => {
  const call = await phoneCall("twilio");
  await call.hear();
  for (let retries = 0; retries < 3; retries++) {
    await call.dropProvider();
    await call.pass(1000);
    call.provider.respond();
  }
  await call.dropProvider();
  expect(call.object.endReason).toBe("upstream_unavailable");
});

test("a SIP goodbye that starts to play only after its response has ended is heard to its end", async () => {
  const call = await phoneCall("sip");
  call.session.end("Goodbye.");
  await call.pass();
  const response = call.provider.respond().say("Goodbye.");
  response.done();
  await call.pass(100);
  call.provider.emit({ type: "output_audio_buffer.started", response_id: response.id });
  await call.pass(7000);
  expect(call.object.isOver).toBe(false);
});

test("on SIP a blocked reply is cancelled before its audio is cleared, so that no more of it follows", async () => {
  const call = await phoneCall("sip", { guardrails: { output: guardrail("Rude") } });
  call.speak(await call.hear(), 6000, { text: "Rude words.", isWhole: false });
  await call.pass();
  expect(call.provider.got.map(({ type }) => type).filter((type) => /cancel|clear/.test(type))).toEqual([
    "response.cancel",
    "output_audio_buffer.clear",
  ]);
});

test("a question for approval that has been settled is not asked again after a gap", async () => {
  const call = await phoneCall("twilio", { tools: [serverTool("pay", 0, { needsApproval: true })] });
  const response = await call.hear();
  response.call("pay");
  response.done();
  await call.pass();
  call.session.end("Goodbye.");
  await call.dropProvider();
  expect(call.provider.requests.map(({ response }) => response.instructions)).toEqual([
    expect.stringContaining("Goodbye."),
  ]);
});

test("a key approves nothing if the question was cancelled before any of it was played", async () => {
  const call = await phoneCall("twilio", { tools: [serverTool("pay", 0, { needsApproval: true })] });
  const response = await call.hear();
  response.call("pay");
  response.done();
  await call.pass();
  call.provider.hearSpeech();
  call.speak(call.provider.respond(), 1000, { isWhole: false });
  await call.pass();
  await call.press("1");
  expect(call.runs).toEqual([]);
});

test("a guarded SIP call whose caller hangs up is recorded as that, and not as a fault", async () => {
  const session = { ...SESSION, audio: { input: { transcription: { model: "gpt-realtime-whisper" } } } };
  const call = await phoneCall("sip", { session, guardrails: { input: guardrail("bad") } });
  call.isGone = true;
  await call.dropProvider();
  expect(call.object.endReason).toBe("client_closed");
});
