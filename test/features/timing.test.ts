import { describe, expect, test, vi } from "vitest";
import { summarise } from "../../src/records/record.ts";
import { create, userText } from "../support/events.ts";
import {
  guardrail,
  MCP_SERVER,
  pageTool,
  SESSION,
  scriptedCall,
  serverTool,
  TRANSPORTS,
} from "../support/scripted-call.ts";

const NO_SHARES = { provider_ms: 0, tools_ms: 0, guardrails_ms: 0, other_ms: 0 };

/** Hangs up, and reads what was stored. */
async function summaryOf(call) {
  await call.pass();
  call.object.live.host.life.end();
  await call.pass(3000);
  return summarise(call.object.store.get("books").record);
}

const waitsOf = async (call) => (await summaryOf(call)).timeline.turns.map(({ ms }) => ms);

async function answerAfter(call, ms: number, response = call.provider.respond()) {
  await call.pass(ms);
  response.say("Yes.").done();
  await call.pass();
}

describe.each(TRANSPORTS)("on %s", (transport) => {
  test("typed turns are timed until their first words", async () => {
    const call = await scriptedCall({ transport });
    for (const ms of [333, 1234, 777]) await answerAfter(call, ms, await call.ask());
    expect((await summaryOf(call)).latency).toEqual({ turns: 3, p50_ms: 777, p95_ms: 1234 });
  });

  test("speech is timed from its last end, and a greeting is no turn", async () => {
    const call = await scriptedCall({ transport });
    await call.send(create());
    await answerAfter(call, 900);
    for (const pause of [100, 150]) {
      const stop = call.provider.hearSpeech();
      await call.talk(1000);
      stop();
      await call.pass(pause);
    }
    await answerAfter(call, 250, call.provider.respondUnasked());
    expect((await summaryOf(call)).timeline.turns).toEqual([
      { ...NO_SHARES, start_ms: 3000, ms: 400, provider_ms: 400 },
    ]);
  });

  test("a tool's time is its own share", async () => {
    const call = await scriptedCall({ transport, tools: [serverTool("look", 700)] });
    const response = await call.ask();
    await call.pass(200);
    response.call("look");
    response.done();
    await call.pass(700);
    await answerAfter(call, 300);
    expect((await summaryOf(call)).timeline).toEqual({
      turns: [{ ...NO_SHARES, start_ms: 0, ms: 1200, provider_ms: 500, tools_ms: 700 }],
      tool_calls: [{ start_ms: 200, ms: 700, name: "look", outcome: "ok" }],
    });
  });
});

test("a spoken reply counts from its audio, and not from its transcript", async () => {
  const call = await scriptedCall();
  const response = await call.ask();
  response.speak("One.");
  await call.pass(450);
  response.speak("Two.", 100);
  expect(await waitsOf(call)).toEqual([450]);
});

test("a guardrail and a client that is slow to ask each have their share", async () => {
  const call = await scriptedCall({
    session: { ...SESSION, audio: { input: { transcription: { model: "gpt-transcribe" } } } },
    guardrails: { input: guardrail("bad", undefined, 600) },
  });
  await call.send(userText("Hello"));
  await call.pass(100);
  await call.send(create());
  await call.pass(500);
  await answerAfter(call, 250);
  expect((await summaryOf(call)).timeline.turns).toMatchObject([
    { ms: 850, other_ms: 100, guardrails_ms: 500, provider_ms: 250, tools_ms: 0 },
  ]);
});

test("the rest of an earlier reply does not answer a new turn", async () => {
  const call = await scriptedCall();
  const first = await call.ask();
  await call.send(userText("And?"), create());
  await answerAfter(call, 100, first);
  await answerAfter(call, 200);
  expect(await waitsOf(call)).toEqual([300]);
});

test("a cancelled turn is not answered by what the operator has said later", async () => {
  const call = await scriptedCall();
  await call.ask();
  await call.send({ type: "response.cancel" });
  await call.pass(11_000);
  call.session.respond("Ask if they are still there.");
  await call.pass();
  await answerAfter(call, 100);
  expect((await summaryOf(call)).latency).toEqual({ turns: 0, p50_ms: null, p95_ms: null });
});

test("a goodbye answers no turn", async () => {
  const call = await scriptedCall();
  await call.send(userText("Hello"));
  call.session.end("Goodbye.");
  await call.pass();
  await answerAfter(call, 100);
  expect(await waitsOf(call)).toEqual([]);
});

test("a change of connection is a part of the wait", async () => {
  const call = await scriptedCall();
  await call.ask();
  await call.pass(100);
  await call.dropProvider();
  await answerAfter(call, 200);
  expect((await summaryOf(call)).timeline.turns).toMatchObject([{ ms: 600, provider_ms: 600 }]);
});

test("a sideband does not time a turn whose reply it may have missed", async () => {
  const call = await scriptedCall({ transport: "webrtc" });
  await call.send(userText("Hello"), create());
  await call.dropProvider(() => call.provider.respond().say("Yes.").done());
  await call.send(create());
  await answerAfter(call, 200);
  expect(await waitsOf(call)).toEqual([]);
});

test("a restart keeps the earlier turns and the one that waits, and does not guess at one that it cut off", async () => {
  const call = await scriptedCall();
  await answerAfter(call, 111, await call.ask());
  await call.pass(1000);
  await call.send(userText("Again"), create());
  await call.pass(400);
  await call.restart();
  await answerAfter(call, 200);

  (await call.ask()).speak("Once upon", 100);
  await call.pass(2000);
  await call.restart();
  await answerAfter(call, 200);
  expect((await waitsOf(call)).filter((ms) => ms > 0)).toEqual([111, 600]);
});

test("every tool call has its outcome, and a name that the model made up is not kept", async () => {
  const session = { ...SESSION, tools: [MCP_SERVER] };
  const call = await scriptedCall({ session, tools: [pageTool("paint")] });
  await call.pass(15_000);
  const response = await call.ask();
  response.call("ada_lovelace");
  response.call("paint");
  const search = response.callMcp("search");
  await call.pass(300);
  search.complete("Found.");
  await call.pass(200);
  expect((await summaryOf(call)).timeline.tool_calls).toMatchObject([
    { name: null, outcome: "unknown_tool" },
    { name: "search", outcome: "ok", ms: 300 },
    { name: "paint", outcome: "abandoned", ms: 500 },
  ]);
});

test("a long call lists its first turns, counts them all, and writes nothing when a wait ends", async () => {
  const call = await scriptedCall();
  for (let turn = 1; turn < 120; turn++) await answerAfter(call, 1001 + turn * 10, await call.ask());
  const response = await call.ask();
  const { itemId } = response.speak("Yes.");
  await call.pass(9000);
  const put = vi.spyOn(call.object.storage, "put");
  call.provider.emit({
    type: "response.output_audio.delta",
    response_id: response.id,
    item_id: itemId,
    delta: "AAAA",
  });
  await call.pass();
  expect(put).not.toHaveBeenCalled();

  const { latency, timeline } = await summaryOf(call);
  expect([latency, timeline.turns.length]).toEqual([{ turns: 120, p50_ms: 1600, p95_ms: 2100 }, 100]);
});

test("a message that came before the call was ready is timed from its arrival", async () => {
  const call = await scriptedCall({ onStart: ({ env }) => env.call.sleep(800) });
  await call.send(userText("Hello"), create());
  await call.pass(800);
  await answerAfter(call, 100);
  expect(await waitsOf(call)).toEqual([900]);
});
