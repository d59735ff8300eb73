// What is said and sent after the relay has lost touch: with the provider, the sideband, the client or its own memory.
import { describe, expect, test } from "vitest";
import { create, toolOutput, userText } from "../support/events.ts";
import { MCP_SERVER, pageTool, SESSION, scriptedCall, serverTool } from "../support/scripted-call.ts";

const tools = [serverTool("quick"), serverTool("slow", 2500), pageTool("paint")];
const types = ({ items }) => items.map(({ type }) => type);

/** Answers every request until no more come, and returns what each asked for. */
async function repliesOf(call) {
  const asked = [];
  for (await call.pass(3000); call.provider.requests.length > 0; await call.pass(3000)) {
    asked.push(call.provider.requests[0].response);
    call.provider.respond().say("So.").done();
  }
  return asked;
}

describe("a sideband that attaches again", () => {
  test.each(["quick", "slow"])(
    "asks for the follow-up to a %s tool whose response's end it missed",
    async (name) => {
      const call = await scriptedCall({ transport: "webrtc", tools });
      const first = await call.ask();
      first.call(name);
      await call.dropProvider(() => first.done());
      await call.pass(3000);
      expect(call.outputs).toEqual([`${name} is done`]);
      expect(call.provider.requests).toHaveLength(1);
    },
  );

  test("runs a call that was completed while it was away", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    const first = await call.ask();
    const cut = first.beginCall("quick");
    await call.dropProvider(() => {
      cut.finish();
      first.done();
    });
    await call.pass(1000);
    expect(call.runs).toEqual(["quick"]);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("gives the follow-up after a response that was still running", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    const first = await call.ask();
    first.call("quick");
    await call.dropProvider();
    await call.pass(20_000);
    first.done();
    await call.pass(2000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("cancels a response that it did not see start, if that has stalled", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    (await call.ask()).call("quick");
    await call.dropProvider();
    await call.pass(30_000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("does not wait for the end of speech that it missed", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    const first = await call.ask();
    first.call("slow");
    first.done();
    const stop = call.provider.hearSpeech();
    await call.dropProvider(stop);
    await call.pass(4000);
    expect(call.provider.requests).toEqual([]);
    await call.pass(1000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("does not ask twice for a follow-up whose start it missed", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    const first = await call.ask();
    first.call("quick");
    first.done();
    await call.dropProvider(() => call.provider.respond());
    call.provider.active.say("It is done.");
    await call.pass(1000);
    call.provider.active.done();
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("tries a response again that fails just after the gap", async () => {
    const call = await scriptedCall({ transport: "webrtc" });
    const first = await call.ask();
    await call.dropProvider();
    first.fail({ type: "server_error" });
    await call.pass(1000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test.each(["speaks", "listens", "waits"])("does not take a user who %s for idle", async (what) => {
    const call = await scriptedCall({ transport: "webrtc", limits: { idleSeconds: 2 } });
    const reply = what === "speaks" ? void call.provider.hearSpeech() : await call.ask();
    if (what === "listens") {
      call.provider.emit({ type: "output_audio_buffer.started", response_id: reply.id });
      reply.say("A long answer.").done();
    }
    await call.dropProvider();
    for (let second = 0; second < 4; second++) {
      if (what === "waits") reply.say("More.");
      await call.pass(1000);
    }
    expect(call.object.endReason).toBeUndefined();
  });

  test.each([
    ["in time", 0],
    ["late", 10_100],
  ])("follows up an MCP result that came %s while it was away", async (_, lateMs) => {
    const session = { ...SESSION, tools: [MCP_SERVER] };
    const call = await scriptedCall(
      { session, limits: { toolTimeoutMs: 10_000 } },
      { terms: { line: "sip" } },
    );
    await repliesOf(call);
    const first = await call.ask();
    const hosted = first.callMcp();
    first.done();
    await call.pass(lateMs);
    if (lateMs) call.provider.respond().say("That takes a while.").done();
    await call.dropProvider(() => hosted.complete("found"));
    await call.pass(1000);
    call.provider.respond().say("Found.").done();
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("adds no second output if it missed the confirmation of the first", async () => {
    const call = await scriptedCall({ transport: "webrtc", tools });
    const first = await call.ask();
    const { id } = first.call("quick");
    call.provider.ignores = ["conversation.item.create"];
    await call.dropProvider(() => {
      call.provider.ignores = [];
      call.provider.add(call.provider.got.findLast(({ item }) => item?.call_id === id).item);
      first.done();
    });
    await call.pass(1000);
    expect(new Set(call.provider.items.filter(({ output }) => output).map(({ id }) => id)).size).toBe(1);
    expect(call.provider.requests).toHaveLength(1);
  });
});

describe.each([
  ["the provider drops", (call) => call.dropProvider()],
  ["the relay restarts", (call) => call.restart()],
])("when %s", (_, gap) => {
  test.each([
    ["before its first event", () => {}],
    ["after a transcript with no audio", (response) => response.speak("Well")],
    ["in a server tool's arguments", (response) => response.say("Let me check.").beginCall("quick")],
    ["in a client tool's arguments", (response) => response.say("Let me check.").beginCall("paint")],
  ])("a reply that is cut off %s is asked for again, once", async (_, begin) => {
    const call = await scriptedCall({ tools });
    begin(await call.ask());
    await gap(call);
    await call.pass(1000);
    call.provider.respond().say("Here it is.").done();
    await call.pass(40_000);
    expect(call.provider.requests).toEqual([]);
    expect(call.runs).toEqual([]);
  });

  test("what is asked for again keeps its modalities, and the operator's instructions", async () => {
    const call = await scriptedCall();
    await call.ask("Hello", { output_modalities: ["text"] });
    call.session.respond("Mention the parcel.");
    await gap(call);
    const first = call.provider.respond();
    first.say("Your parcel is here.").done();
    await call.pass();
    expect([first.request, ...call.provider.requests]).toMatchObject([
      { response: { instructions: "Mention the parcel." } },
      { response: { output_modalities: ["text"] } },
    ]);
  });

  test("the operator's words are the only reply to a message that asked for none", async () => {
    const call = await scriptedCall();
    await call.send(userText("Hello"));
    call.session.respond("Greet them.");
    await gap(call);
    expect(await repliesOf(call)).toMatchObject([{ instructions: "Greet them." }]);
  });

  test.each([
    ["a tool that is running", 100, (response) => response.call("slow")],
    ["a tool that has returned since", 3000, (response) => response.call("slow")],
    ["an MCP call", 100, (response) => response.callMcp()],
  ])("a 'hold on' that is asked for again is not the follow-up to %s", async (_, ms, begin) => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    begin(first);
    first.done();
    await call.pass(100);
    call.session.respond("Say: hold on.");
    await call.pass(ms);
    await gap(call);
    const replies = await repliesOf(call);
    expect(replies.map(({ instructions }) => instructions)).toEqual(["Say: hold on.", undefined]);
  });

  test("the operator's words do not stand in for a follow-up that was cut off", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    first.call("quick");
    first.done();
    await call.pass(100);
    call.provider.respond();
    call.session.respond("Mention the parcel.");
    await gap(call);
    expect(await repliesOf(call)).toHaveLength(2);
  });

  test("the operator's words about a result are its only follow-up", async () => {
    const call = await scriptedCall({ tools });
    (await call.ask()).call("quick");
    await call.pass(100);
    call.session.respond("Say that it is done.");
    await gap(call);
    expect(await repliesOf(call)).toMatchObject([{ instructions: "Say that it is done." }]);
  });

  test.each(["quick", "slow"])(
    "the follow-up to a %s tool keeps its modalities, and is not forced",
    async (name) => {
      const call = await scriptedCall({ tools, session: { ...SESSION, tool_choice: "required" } });
      (await call.ask("Hello", { output_modalities: ["text"] })).call(name);
      await gap(call);
      expect(await repliesOf(call)).toMatchObject([{ output_modalities: ["text"], tool_choice: "auto" }]);
    },
  );

  test("a tool that ran is replayed, though only its response's end said that it was whole", async () => {
    const call = await scriptedCall({ tools });
    call.provider.rewrite = (event) => (event.type === "response.output_item.done" ? undefined : event);
    const first = await call.ask();
    first.say("Let me check.").call("slow");
    first.done();
    await gap(call);
    await call.pass(3000);
    expect(types(call.provider)).toEqual(["message", "message", "function_call", "function_call_output"]);
  });

  test("a turn that was answered is not asked for again", async () => {
    const call = await scriptedCall();
    (await call.ask()).say("Hi.").done();
    await call.send(userText("No reply is wanted."));
    await gap(call);
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("a result that no response has read gets its follow-up", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    first.call("quick");
    first.done();
    await call.send(userText("And another thing"));
    await gap(call);
    await call.pass(1000);
    expect(call.outputs).toEqual(["quick is done"]);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("a call that its client answered early goes with its output, or neither does", async () => {
    const call = await scriptedCall({ tools });
    const painting = (await call.ask()).beginCall("paint");
    painting.finishArguments();
    call.provider.ignores = ["conversation.item.create"];
    await call.pass();
    await call.send(toolOutput(painting.id), create());
    await gap(call);
    await call.pass(1000);
    expect([["message"], ["message", "function_call", "function_call_output"]]).toContainEqual(
      types(call.provider),
    );
    expect(call.provider.refused).toEqual([]);
    call.provider.respond().say("Painted.").done();
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("a call whose id is too long is replayed with its result, under one id that fits", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    const { id } = first.call("paint", {}, { callId: `call_${"x".repeat(38)}` });
    call.provider.ignores = ["conversation.item.create"];
    await call.pass();
    await call.send(toolOutput(id));
    call.provider.add({ id: "item_output", ...toolOutput(id).item });
    first.done();
    await gap(call);
    const [, made, answered] = call.provider.items;
    expect([made.type, answered.type, answered.call_id]).toEqual([
      "function_call",
      "function_call_output",
      made.call_id,
    ]);
    expect(call.provider.refused).toEqual([]);
  });

  test("old context leaves room for the user's turns", async () => {
    const call = await scriptedCall({ limits: { historyBytes: 8192 } });
    await call.send(userText("I am Ada."));
    for (let n = 1; n <= 12; n++) call.session.addContext(`Note ${n}.`.padEnd(900));
    await gap(call);
    expect(JSON.stringify(call.provider.items)).toMatch(/I am Ada.*Note 12/);
  });

  test("an MCP call that was cut off is not said to have failed or succeeded, and gets a follow-up", async () => {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.pass(1000);
    const first = await call.ask();
    first.callMcp();
    first.done();
    await gap(call);
    await call.pass(2000);
    expect(call.provider.items.at(-1).error.message).toContain("unknown");
    expect(call.provider.requests).toHaveLength(1);
  });
});

describe("after the provider drops", () => {
  test("a reply that the user has begun to hear is not given again", async () => {
    const call = await scriptedCall();
    (await call.ask()).speak("It is sunny", 1000);
    await call.dropProvider();
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
    expect(call.of("response.done")).toMatchObject([{ response: { status: "incomplete" } }]);
  });

  test("an output that comes late follows its call's new id", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    first.call("slow", {}, { callId: `call_${"x".repeat(38)}` });
    first.done();
    await call.dropProvider();
    await call.pass(3000);
    expect(call.outputs).toEqual(["slow is done"]);
  });

  test("an output for a call that was cut off is not sent, and is no error", async () => {
    const call = await scriptedCall({ tools });
    const painting = (await call.ask()).beginCall("paint");
    painting.finishArguments();
    await call.dropProvider();
    await call.send(toolOutput(painting.id), create());
    call.provider.respond().say("Here it is.").done();
    await call.pass(5000);
    expect([call.provider.refused, call.provider.requests, call.of("error")]).toEqual([[], [], []]);
  });

  test("a typed turn that had crossed a reply to speech is still answered", async () => {
    const call = await scriptedCall();
    call.provider.hearSpeech()();
    call.provider.ignores = ["response.create"];
    await call.pass(1000);
    await call.send(userText("And this"), create());
    call.provider.respondUnasked().say("Yes?").done();
    await call.dropProvider();
    expect(call.provider.requests).toHaveLength(1);
  });

  test("an MCP call that was cut off in its arguments is left out, and the reply is asked for again", async () => {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.pass(1000);
    call.provider.rewrite = (event) => (event.type.endsWith("arguments.done") ? undefined : event);
    (await call.ask()).say("Let me check.").callMcp();
    await call.dropProvider();
    await call.pass(1000);
    expect(types(call.provider)).toEqual(["message", "message"]);
    expect(call.provider.requests).toHaveLength(1);
  });
});

describe("after a restart the model is told the truth about", () => {
  const callPay = async () => {
    const call = await scriptedCall({ tools: [serverTool("pay", 2500, { needsApproval: true })] });
    const first = await call.ask();
    first.call("pay");
    first.done();
    await call.pass();
    return call;
  };

  test("a call whose approval was open", async () => {
    const call = await callPay();
    await call.restart();
    expect(JSON.parse(call.outputs[0]).error).toBe("not_approved");
    expect(call.runs).toEqual([]);
  });

  test("a call that was approved and running", async () => {
    const call = await callPay();
    const [{ approval_id }] = call.of("relay.approval.requested");
    await call.send({ type: "relay.approval.respond", approval_id, approve: true });
    await call.restart();
    expect(JSON.parse(call.outputs[0]).error).toBe("already_started");
    expect(call.runs).toEqual(["pay"]);
  });

  test("a call to a tool that the client declared for one response", async () => {
    const call = await scriptedCall({ client: { tools: true } });
    const first = await call.ask("Hello", { tools: [{ type: "function", name: "buy" }] });
    first.call("buy");
    first.done();
    await call.restart();
    expect(call.of("response.output_item.done")).toHaveLength(1);
    expect(JSON.parse(call.outputs[0]).error).toBe("already_started");
  });

  test("a call to a client tool that came with a handoff", async () => {
    const billing = { session: () => ({ ...SESSION, tools: [{ type: "function", name: "buy" }] }) };
    const call = await scriptedCall({ handoffs: { billing: "For bills." } }, { others: { billing } });
    const first = await call.ask();
    first.call("transfer_to_billing");
    first.done();
    await call.pass();
    call.provider.respond().call("buy");
    await call.restart();
    expect(call.of("response.output_item.done")).toHaveLength(1);
    expect(JSON.parse(call.outputs[1]).error).toBe("already_started");
  });

  test("an MCP call whose approval was open", async () => {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.pass(1000);
    const first = await call.ask();
    first.callMcp().askApproval();
    first.done();
    await call.restart();
    expect(call.provider.items.at(-1).error.message).toContain("not approved");
  });
});

// The released version stored no record of whether a reply was owed.
describe("a call that was stored with its history alone", () => {
  const round = async (call, response) => {
    response.call("quick");
    response.done();
    await call.pass();
  };

  test.each([
    ["a tool's result", 1, async () => {}],
    ["a result and a call that was cut off", 1, (call) => call.provider.respond().beginCall("quick")],
    ["a result and the user's next message", 1, (call) => call.send(userText("More"))],
    ["a result and hidden context", 1, (call) => call.session.addContext("Note")],
    ["the reply to a result", 0, (call) => call.provider.respond().say("Done.").done()],
  ])("and ends with %s is asked for %i follow-up", async (_, owed, goOn) => {
    const call = await scriptedCall({ tools });
    await round(call, await call.ask());
    await goOn(call);
    await call.pass();
    call.object.store.delete("turn");
    await call.restart();
    expect(call.provider.requests).toHaveLength(owed);
  });

  test.each([
    ["a message that asked for no reply", 0, (call) => call.send(userText("Hello"))],
    ["a message whose reply had started", 1, (call) => call.ask()],
    ["an MCP result", 1, async (call) => (await call.ask()).callMcp().complete("found")],
  ])("and ends with %s is asked for %i reply", async (_, owed, begin) => {
    const call = await scriptedCall();
    await begin(call);
    await call.pass();
    call.object.store.delete("turn");
    await call.restart();
    expect(call.provider.requests).toHaveLength(owed);
  });
});

test.each([
  ["is lost", (call) => call.dropProvider()],
  ["fails", (call) => call.provider.active.fail({ type: "server_error" })],
])("a forced response that %s after calling a quiet tool is not forced again", async (_, fault) => {
  const session = { ...SESSION, tool_choice: "required" };
  const call = await scriptedCall({ session, tools: [serverTool("note", 0, { followUp: false })] });
  call.provider.hearSpeech()("Note this.");
  call.provider.respondUnasked().call("note");
  await call.pass();
  await fault(call);
  expect(await repliesOf(call)).toMatchObject([{ tool_choice: "auto" }]);
});

test("a response that is lost after calling only a quiet tool is asked for again", async () => {
  const call = await scriptedCall({ tools: [serverTool("note", 0, { followUp: false })] });
  (await call.ask()).call("note");
  await call.dropProvider();
  expect([call.runs, call.provider.requests.length]).toEqual([["note"], 1]);
});
