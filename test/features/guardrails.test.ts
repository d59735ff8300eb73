// Where guardrails cross other features. `guardrails.suite.ts` has each of them alone, on workerd.
import { beforeAll, describe, expect, test } from "vitest";
import { create, toolOutput, userText } from "../support/events.ts";
import {
  guardrail,
  MCP_SERVER,
  pageTool,
  SESSION,
  scriptedCall,
  serverTool,
} from "../support/scripted-call.ts";

const input = { ...SESSION.audio.input, transcription: { model: "whisper-1" } };
const session = { ...SESSION, audio: { input } };

describe("a guardrail's question", () => {
  const asking = async ({ text }, { session }) => ({
    action: (await session.ask(`Is this harmless? ${text}`)) === "yes" ? "allow" : "block",
  });

  test.each([
    ["the client's", (call) => call.send(create({ conversation: "none" }))],
    ["the operator's", (call) => void call.session.ask("Anything?").catch(() => {})],
  ])("is answered while %s out-of-band responses fill every slot", async (_, start) => {
    const call = await scriptedCall({
      session,
      guardrails: { input: asking },
      client: { fields: ["response.conversation"] },
    });
    for (let slot = 0; slot < 4; slot++) {
      await start(call);
      call.provider.respond();
    }
    await call.send(userText("good morning"), create());
    call.provider.respond().say("yes").done();
    await call.pass();
    expect(call.of("relay.guardrail.blocked")).toEqual([]);
    expect(call.provider.respond().isAside).toBe(false);
  });
});

describe.each(["input", "output"])("once an %s guardrail has ended the call", (stage) => {
  const tools = [serverTool("slow", 2500), serverTool("pay", 0, { needsApproval: true }), pageTool("paint")];
  const end = guardrail("awful", { action: "end", message: "Goodbye." });

  /** The model calls a tool, and then the guardrail ends the call. */
  async function endAfter(callTool) {
    const profile = { session: { ...session, tools: [MCP_SERVER] }, tools, guardrails: { [stage]: end } };
    const call = await scriptedCall(profile);
    await call.pass(1000);
    const first = await call.ask();
    const made = callTool(first);
    await call.pass();
    if (stage === "output") first.say("That is awful.");
    first.done();
    if (stage === "input") await call.send(userText("awful"), create());
    await call.pass();
    return { call, made };
  }

  async function expectOnlyGoodbye(call) {
    await call.pass(1000);
    const goodbye = call.provider.respond();
    expect(goodbye.request.response.instructions).toContain("Goodbye.");
    goodbye.say("Goodbye.").done();
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
    expect(call.object.endReason).toBe("ended_by_guardrail");
  }

  test("an open approval is refused, and a late yes runs nothing", async () => {
    const { call } = await endAfter((response) => response.call("pay"));
    const [{ approval_id }] = call.of("relay.approval.requested");
    expect(call.of("relay.approval.resolved")).toMatchObject([{ approval_id, approved: false }]);
    await call.send({ type: "relay.approval.respond", approval_id, approve: true });
    await expectOnlyGoodbye(call);
    expect(call.runs).toEqual([]);
  });

  test("an open approval of an MCP call is refused", async () => {
    const { call } = await endAfter((response) => response.callMcp().askApproval());
    expect(call.provider.items.filter(({ approve }) => approve !== undefined)).toMatchObject([
      { approve: false },
    ]);
    await expectOnlyGoodbye(call);
  });

  test("a running tool's result gets no follow-up", async () => {
    const { call } = await endAfter((response) => response.call("slow"));
    await expectOnlyGoodbye(call);
  });

  test("a client tool's output gets no follow-up", async () => {
    const { call, made } = await endAfter((response) => response.call("paint"));
    await call.send(toolOutput(made.id), create());
    await expectOnlyGoodbye(call);
  });

  test.each(["dropProvider", "restart"])("only the goodbye is said after %s", async (gap) => {
    const { call } = await endAfter((response) => response.call("slow"));
    await call[gap]();
    await call.send(userText("Hello again"), create());
    call.session.respond();
    await expectOnlyGoodbye(call);
  });
});

test("a tool that a running response calls after a guardrail's end does not start", async () => {
  const end = guardrail("awful", { action: "end", message: "Goodbye." });
  const call = await scriptedCall({
    session,
    tools: [serverTool("quick"), pageTool("paint")],
    guardrails: { input: end },
  });
  const first = await call.ask();
  call.provider.ignores = ["response.cancel"];
  await call.send(userText("awful"));
  first.call("quick");
  first.call("paint");
  first.done();
  await call.pass(1000);
  expect(call.runs).toEqual([]);
  expect(JSON.stringify(call.shown)).not.toContain("paint");
});

// Older releases of Node lack it, and the relay would then send no binary frame.
if (!Uint8Array.fromBase64) {
  beforeAll(() => {
    Uint8Array.fromBase64 = (text) => new Uint8Array(Buffer.from(text, "base64"));
    return () => delete Uint8Array.fromBase64;
  });
}

describe.each([false, true])(
  "a reply that is blocked while its client is away (binary audio: %s)",
  (binaryAudio) => {
    test.each(["running", "finished"])("is not sent when the client resumes, if it was %s", async (phase) => {
      const output = guardrail("Rude", { action: "block", message: "Sorry." }, 300);
      const call = await scriptedCall({ guardrails: { output } }, { client: { binaryAudio } });
      const reply = await call.ask();
      await call.dropClient();
      const speech = reply.speak("Rude words.", 500);
      if (phase === "finished") {
        speech.finish();
        reply.done();
      }
      await call.pass(1000);
      call.provider.respond().say("Sorry.").done();
      await call.resume();

      expect(JSON.stringify(call.shown)).not.toContain("Rude");
      expect([...call.of("response.output_audio.delta"), ...call.of("binary")]).toEqual([]);
      expect(call.of("relay.guardrail.blocked")).toMatchObject([{ message: "Sorry." }]);
      expect(call.of("response.output_text.delta")).toMatchObject([{ delta: "Sorry." }]);
      expect(call.of("response.done")).toHaveLength(2);
    });
  },
);

test.each([false, true])(
  "a blocked reply that waits for a slow client is not sent (binary audio: %s)",
  async (binaryAudio) => {
    const output = guardrail("Rude", { action: "block", message: "Sorry." }, 300);
    const call = await scriptedCall({ guardrails: { output } }, { client: { binaryAudio } });
    const long = await call.ask();
    call.socket.backlog = 1_100_000;
    long.speak("Fine words.", 23_000).finish();
    long.done();
    (await call.ask()).speak("Rude words.", 500);
    await call.pass(1000);
    call.socket.backlog = 0;
    await call.pass(100);
    // The client's count of frames is still right, so nothing comes twice.
    await call.dropClient();
    await call.resume();

    expect(JSON.stringify(call.shown)).not.toContain("Rude");
    expect(call.of(binaryAudio ? "binary" : "response.output_audio.delta")).toHaveLength(1);
    expect(call.of("response.done")).toHaveLength(2);
  },
);

test.each(["dropProvider", "restart"])("what was blocked is not replayed after %s", async (gap) => {
  const call = await scriptedCall({
    session,
    guardrails: { input: guardrail("bad"), output: guardrail("Rude") },
  });
  call.provider.ignores = ["conversation.item.delete"];
  (await call.ask()).say("Rude words.").done();
  await call.send(userText("A bad word"));
  await call[gap]();
  await call.pass(1000);
  expect(JSON.stringify(call.provider.got)).not.toMatch(/Rude|bad word/);
  expect(call.object.endReason).toBeUndefined();
});

describe("with a provider that echoes no metadata", () => {
  const withoutMetadata = (event) =>
    event.response ? { ...event, response: { ...event.response, metadata: null } } : event;

  test("a goodbye that is cut off is said again, and nothing else is", async () => {
    const input = guardrail("awful", { action: "end", message: "Goodbye." });
    const call = await scriptedCall({ session, guardrails: { input } });
    call.provider.rewrite = withoutMetadata;
    await call.ask("awful");
    await call.dropProvider();
    expect(call.provider.requests).toMatchObject([
      { response: { instructions: expect.stringContaining("Goodbye.") } },
    ]);
  });

  test("a guardrail's own message is not judged", async () => {
    const output = guardrail("refund", { action: "block", message: "I can't discuss a refund." });
    const call = await scriptedCall({ guardrails: { output } });
    call.provider.rewrite = withoutMetadata;
    (await call.ask()).say("Here is your refund.").done();
    await call.pass();
    call.provider.respond().say("I can't discuss a refund.").done();
    await call.pass();
    expect(call.of("relay.guardrail.blocked")).toHaveLength(1);
  });
});

test("a blocked reply is deleted though the provider never said that it was added", async () => {
  const call = await scriptedCall({ guardrails: { output: guardrail("Rude") } });
  const reply = await call.ask();
  call.provider.rewrite = (event) => (event.type === "conversation.item.added" ? undefined : event);
  reply.speak("Rude words.", 100);
  await call.pass();
  expect(call.provider.items.map(({ role }) => role)).toEqual(["user"]);
});

describe("a block's message is still said", () => {
  const block = { action: "block", message: "Not that." };

  test.each(["input", "output"])("after a restart, for %s", async (stage) => {
    const call = await scriptedCall({ session, guardrails: { [stage]: guardrail("bad", block) } });
    const response = await call.ask("A bad word");
    if (stage === "output") response.speak("A bad word.", 100);
    await call.restart();
    expect(call.provider.requests).toMatchObject([
      { response: { instructions: expect.stringContaining("Not that.") } },
    ]);
  });

  test("if the operator speaks first", async () => {
    const call = await scriptedCall({ session, guardrails: { input: guardrail("bad", block) } });
    const stop = call.provider.hearSpeech();
    await call.pass();
    call.session.respond();
    stop("A bad word");
    await call.pass();
    call.provider.respond().say("Your parcel is here.").done();
    await call.pass();
    expect(call.provider.respond().request.response.instructions).toContain("Not that.");
  });
});

test("a history of 100 messages is judged and delivered in order, with no verdict timing out", async () => {
  let [judging, most] = [0, 0];
  const input = async (_, { env }) => {
    most = Math.max(most, ++judging);
    await env.call.sleep(2000);
    judging--;
    return { action: "allow" };
  };
  const call = await scriptedCall({ session, guardrails: { input } });
  const texts = Array.from({ length: 100 }, (_, index) => `Message ${index}`);
  await call.send(...texts.map(userText), create());
  await call.pass(13_000);
  expect(call.provider.requests).toEqual([]);
  await call.pass(1000);
  expect(call.provider.items.map(({ content }) => content[0].text)).toEqual(texts);
  expect([call.provider.requests.length, call.of("error"), most]).toEqual([1, [], 16]);
});

test("a reply is still judged and taken back after a message with its id was blocked", async () => {
  const guardrails = { input: guardrail("rude"), output: guardrail("secret") };
  const call = await scriptedCall({ session, guardrails });
  const reply = await call.ask();
  const { itemId } = reply.speak("Well. ", 200);
  await call.pass();
  const { item, ...event } = userText("rude");
  await call.send({ ...event, item: { ...item, id: itemId } });
  const at = { type: "response.output_audio_transcript.delta", response_id: reply.id, item_id: itemId };
  call.provider.emit({ ...at, delta: "Here is the secret." });
  call.provider.ignores = ["response.cancel"];
  await call.pass();
  reply.done("cancelled", { output: [{ ...item, id: itemId, content: [{ transcript: "It is 1234." }] }] });
  await call.pass();
  expect(call.of("relay.guardrail.blocked").map(({ stage }) => stage)).toEqual(["input", "output"]);
  expect(JSON.stringify(call.shown)).not.toContain("1234");
});

test("a blocked out-of-band reply cannot be uncovered by a message with its id", async () => {
  const client = { fields: ["response.conversation"] };
  const call = await scriptedCall({ client, guardrails: { output: guardrail("secret", undefined, 100) } });
  await call.send(create({ conversation: "none" }));
  const reply = call.provider.respond();
  const { itemId } = reply.speak("Here is the secret.", 200);
  call.provider.ignores = ["conversation.item.create", "response.cancel"];
  await call.pass();
  const { item, ...event } = userText("Hello");
  await call.send({ ...event, item: { ...item, id: itemId } });
  await call.pass(100);
  for (const sent of call.provider.got.filter(({ item }) => item)) call.provider.add(sent.item);
  reply.done("cancelled", { output: [{ ...item, id: itemId, content: [{ transcript: "It is 1234." }] }] });
  await call.pass();
  expect(JSON.stringify(call.shown)).not.toContain("1234");
});
