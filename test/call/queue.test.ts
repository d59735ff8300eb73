// What is said next, and when.
import { describe, expect, test } from "vitest";
import { create, toolOutput, userText } from "../support/events.ts";
import {
  guardrail,
  MCP_SERVER,
  pageTool,
  SESSION,
  scriptedCall,
  serverTool,
  TRANSPORTS,
} from "../support/scripted-call.ts";

const cancel = { type: "response.cancel" };
const tools = [serverTool("quick"), serverTool("slow", 2500), pageTool("paint")];
const transcribed = {
  ...SESSION,
  audio: { input: { ...SESSION.audio.input, transcription: { model: "whisper-1" } } },
};
const slowlyGuarded = { session: transcribed, guardrails: { input: guardrail("bad", undefined, 600) } };

test("a tool's own request is spoken while the tool runs, and its output still gets a follow-up", async () => {
  const execute = async (_, { session, env }) => {
    session.respond("Say: hold on.");
    await env.call.sleep(2500);
    return "found";
  };
  const call = await scriptedCall({ tools: [serverTool("search", 0, { execute })] });
  const first = await call.ask();
  first.call("search");
  first.done();
  await call.pass(100);
  const holdOn = call.provider.respond();
  expect(holdOn.request.response.instructions).toContain("hold on");
  expect(call.outputs).toEqual([]);
  holdOn.say("Hold on.").done();
  await call.pass(2500);
  expect(call.outputs).toEqual(["found"]);
  expect(call.provider.requests).toHaveLength(1);
});

test("a request that starts only after its tool has returned is not that tool's follow-up", async () => {
  const execute = async (_, { session, env }) => {
    session.respond("Say: hold on.");
    await env.call.sleep(100);
  };
  const call = await scriptedCall({ tools: [serverTool("search", 0, { execute })] });
  const first = await call.ask();
  first.call("search");
  await call.pass(200);
  first.done();
  await call.pass();
  call.provider.respond().say("Hold on.").done();
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
});

test("the operator speaks while a client tool or an MCP call is open, and each still gets its follow-up", async () => {
  const call = await scriptedCall({ tools, session: { ...SESSION, tools: [MCP_SERVER] } });
  await call.pass(1000);
  const first = await call.ask();
  const [painting, hosted] = [first.call("paint"), first.callMcp()];
  first.done();
  call.session.respond("Say: hold on.");
  await call.pass(100);
  call.provider.respond().say("Hold on.").done();
  hosted.complete("found");
  await call.send(toolOutput(painting.id), create());
  call.provider.respond().say("Done.").done();
  await call.pass(5000);
  expect(call.provider.requests).toEqual([]);
});

describe("a cancellation", () => {
  test("applies to a request that a guardrail holds, and the next request is answered", async () => {
    const call = await scriptedCall(slowlyGuarded);
    await call.send(userText("Hello"), create({ metadata: { tag: "first" } }), cancel);
    await call.pass(5000);
    expect(call.provider.got.filter(({ type }) => type.startsWith("response."))).toEqual([]);
    expect(call.of("error")).toEqual([]);
    expect(call.of("response.done")).toMatchObject([
      { response: { status: "cancelled", metadata: { tag: "first" } } },
    ]);
    await call.send(create());
    expect(call.provider.requests).toHaveLength(1);
  });

  test("does not apply to a request that comes after it", async () => {
    const call = await scriptedCall(slowlyGuarded);
    await call.send(userText("Hello"), create(), cancel, create({ metadata: { tag: "second" } }));
    await call.pass(5000);
    expect(call.provider.requests).toMatchObject([{ response: { metadata: { tag: "second" } } }]);
  });

  test("applies to a request that waits for the MCP listing", async () => {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.send(userText("Hello"), create(), cancel);
    await call.pass(6000);
    expect(call.provider.requests).toEqual([]);
  });

  test("applies to a request that a lost connection never answered", async () => {
    const call = await scriptedCall();
    call.provider.ignores = ["response.create", "response.cancel"];
    await call.send(userText("Hello"), create(), cancel);
    await call.dropProvider();
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
    expect(call.of("response.done")).toMatchObject([{ response: { status: "cancelled" } }]);
  });

  test("that names a response applies to its request while that waits to be tried again", async () => {
    const call = await scriptedCall();
    const first = await call.ask();
    first.fail({ type: "server_error" });
    await call.pass();
    await call.send({ type: "response.cancel", response_id: first.id });
    await call.pass(5000);
    expect([call.provider.requests, call.of("error")]).toEqual([[], []]);
  });

  test("applies to a request that waits to be tried again", async () => {
    const call = await scriptedCall();
    (await call.ask()).fail({ type: "server_error" });
    await call.pass(100);
    await call.send(cancel);
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  describe.each(TRANSPORTS)("on %s", (transport) => {
    test.each(["nothing", "a drop"])(
      "withdraws the follow-up that is owed, with %s after it",
      async (gap) => {
        const call = await scriptedCall({ transport, tools });
        const first = await call.ask();
        first.call("slow");
        first.done();
        await call.pass(1000);
        await call.send(cancel);
        if (gap === "a drop") await call.dropProvider();
        await call.pass(5000);
        expect(call.outputs).toEqual(["slow is done"]);
        expect(call.provider.requests).toEqual([]);

        await call.send(create());
        call.provider.respond().say("It is done.").done();
        await call.pass(5000);
        expect(call.provider.requests).toEqual([]);
      },
    );
  });

  test("that names the active response withdraws the follow-up too", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    first.call("slow");
    first.done();
    call.session.respond("Say: hold on.");
    await call.pass();
    const { id } = call.provider.respond();
    await call.pass();
    await call.send({ ...cancel, response_id: id });
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("withdraws the follow-up to an MCP call", async () => {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.pass(1000);
    const first = await call.ask();
    const hosted = first.callMcp();
    first.done();
    await call.pass(1000);
    await call.send(cancel);
    hosted.complete("found");
    await call.pass(5000);
    expect(call.provider.requests).toEqual([]);
  });

  test("still holds after a restart", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    first.call("slow");
    first.done();
    await call.pass(1000);
    await call.send(cancel);
    await call.restart();
    await call.pass(5000);
    expect(call.outputs).toHaveLength(1);
    expect(call.provider.requests).toEqual([]);
  });
});

describe("a round of tool calls", () => {
  const spoken = create({ output_modalities: ["audio"] });

  test.each(["during", "after"])(
    "gets one follow-up for the same request made twice %s its response",
    async (when) => {
      const call = await scriptedCall({ tools });
      const first = await call.ask();
      const calls = [first.call("paint"), first.call("paint")];
      if (when === "after") first.done();
      await call.pass();
      for (const { id } of calls) await call.send(toolOutput(id), spoken);
      if (when === "during") first.done();
      await call.pass(1000);
      const followUp = call.provider.respond();
      expect(followUp.request.response.output_modalities).toEqual(["audio"]);
      followUp.say("Painted.").done();
      await call.pass(5000);
      expect(call.provider.requests).toEqual([]);
      expect(call.of("error")).toEqual([]);
    },
  );

  test.each([
    [3000, { client_event_id: "mine" }],
    [11_000, {}],
  ])("that takes %i ms gets a follow-up with the metadata %o", async (ms, metadata) => {
    const call = await scriptedCall({ tools: [serverTool("slow", ms), pageTool("paint")] });
    const first = await call.ask("Hello", { metadata: { client_event_id: "first" } });
    const painting = first.call("paint");
    first.call("slow");
    first.done();
    await call.pass();
    await call.send(toolOutput(painting.id), create({ metadata: { client_event_id: "mine" } }));
    await call.pass(ms);
    expect(call.provider.requests).toHaveLength(1);
    expect(call.provider.requests[0].response.metadata).toEqual({
      ...metadata,
      relay_request: expect.any(String),
    });
  });

  test("whose output a response misses keeps the client's request for its follow-up", async () => {
    const call = await scriptedCall({ tools });
    const first = await call.ask();
    const painting = first.call("paint");
    first.done();
    const stop = call.provider.hearSpeech();
    await call.pass();
    call.provider.ignores = ["conversation.item.create"];
    await call.send(toolOutput(painting.id), create());
    stop();
    const reply = call.provider.respondUnasked();
    call.provider.add({ id: "item_late", ...toolOutput(painting.id).item });
    reply.say("Yes?").done();
    await call.pass(1000);
    expect(call.provider.requests).toHaveLength(1);
  });
});

describe.each(TRANSPORTS)("on %s", (transport) => {
  test.each([["required"], [{ type: "function", name: "quick" }]])(
    "the tool choice %o forces only the first response of each turn",
    async (tool_choice) => {
      const call = await scriptedCall({ transport, tools, session: { ...SESSION, tool_choice } });
      for (const text of ["One", "Two"]) {
        const forced = await call.ask(text);
        expect(forced.request.response?.tool_choice).toBeUndefined();
        forced.call("quick");
        forced.done();
        await call.pass(1000);
        const followUp = call.provider.respond();
        expect(followUp.request.response.tool_choice).toBe("auto");
        followUp.say("Done.").done();
        await call.pass();
      }
      expect(call.runs).toEqual(["quick", "quick"]);
    },
  );

  test("speech that breaks off holds up a follow-up only for a while", async () => {
    const call = await scriptedCall({ transport, tools });
    const first = await call.ask();
    first.call("slow");
    first.done();
    call.provider.hearSpeech();
    await call.talk(4000);
    expect(call.provider.requests).toEqual([]);
    // A sideband cannot see that the audio has stopped.
    await call.pass(transport === "websocket" ? 3000 : 26_000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("a request that crossed a response which has ended since is sent again at once", async () => {
    const call = await scriptedCall({ transport, tools });
    const first = await call.ask();
    first.call("quick");
    first.done();
    await call.pass();
    const [request] = call.provider.requests.splice(0);
    call.provider.hearSpeech()();
    call.provider.respondUnasked().say("Yes?").done();
    await call.pass(850);
    call.provider.refuse(request, "conversation_already_has_active_response");
    await call.pass();
    expect(call.provider.requests).toHaveLength(1);
  });
});

test("the client's follow-up to its own tool is not forced either", async () => {
  const call = await scriptedCall({ tools, session: { ...SESSION, tool_choice: "required" } });
  const first = await call.ask();
  const painting = first.call("paint");
  first.done();
  await call.pass();
  await call.send(toolOutput(painting.id), create());
  expect(call.provider.requests).toMatchObject([{ response: { tool_choice: "auto" } }]);
});

test("a typed turn that crossed a response which has ended since is sent again at once", async () => {
  const call = await scriptedCall();
  call.provider.hearSpeech()();
  await call.send(userText("And this"), create());
  await call.pass(750);
  const [request] = call.provider.requests.splice(0);
  call.provider.respondUnasked().say("Yes?").done();
  await call.pass(850);
  call.provider.refuse(request, "conversation_already_has_active_response");
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
  expect(call.of("error")).toEqual([]);
});

test("the operator's message waits until the user has finished, and is then given", async () => {
  const call = await scriptedCall();
  const stop = call.provider.hearSpeech();
  await call.talk(400);
  call.session.addContext("The parcel has arrived.");
  call.session.respond();
  await call.talk(8000);
  expect(call.provider.requests).toEqual([]);
  stop();
  call.provider.respondUnasked().say("I see.").done();
  await call.pass(1000);
  expect(call.provider.requests).toHaveLength(1);
});
