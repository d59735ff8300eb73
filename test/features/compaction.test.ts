import { describe, expect, test } from "vitest";
import { resolveConfig } from "../../src/config/resolve.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { transcriptIn } from "../../src/session/storage/transcript.ts";
import { create, toolOutput, userText } from "../support/events.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { memorySql } from "../support/ledger.ts";
import { phoneCall } from "../support/phone-call.ts";
import { guardrail, pageTool, SESSION, scriptedCall, serverTool } from "../support/scripted-call.ts";

const compaction = { afterTokens: 1000 };
const reading = (input_tokens: number) => ({
  usage: { input_tokens, input_token_details: { text_tokens: input_tokens }, output_tokens: 0 },
});
const textOf = (item) => item.content?.[0].text ?? item.output ?? item.name;
const held = (call) => call.provider.items.map(textOf);
const SUMMARY = expect.stringMatching(/^\[A summary.*\nThey counted\.$/);

async function turn(call, words: string, tokens = 100) {
  (await call.ask(words)).say(`Re: ${words}`).done("completed", reading(tokens));
  await call.pass();
}

/** Three turns, of which the last reads enough to have the first summarised. */
async function longCall(profile = {}) {
  const call = await scriptedCall({ compaction, ...profile });
  await turn(call, "one");
  await turn(call, "two");
  await turn(call, "three", 1000);
  return call;
}

async function summarise(call, text = "They counted.") {
  const response = call.provider.respond();
  response.say(text).done("completed", reading(500));
  await call.pass();
  return response.request.response;
}

async function compactedCall(profile = {}) {
  const call = await longCall(profile);
  const [one, reply] = call.of("conversation.item.added").map(({ item }) => item.id);
  await summarise(call);
  return { call, one, reply };
}

const COMPACTED = [SUMMARY, "two", "Re: two", "three", "Re: three"];

test("the summary is added as a user's message, and only then are the older items deleted", async () => {
  const call = await longCall({ onStart: ({ session }) => session.addContext("A gold customer.") });
  const shown = call.shown.length;
  call.provider.ignores = ["conversation.item.create"];
  const asked = await summarise(call);
  expect(asked).toMatchObject({ conversation: "none", output_modalities: ["text"], tools: [] });
  expect(asked.input.map(textOf)).toEqual(['user: "one"', 'assistant: "Re: one"']);
  const added = call.provider.got.at(-1);
  expect(added).toMatchObject({ type: "conversation.item.create", item: { role: "user" } });

  call.provider.add(added.item, added.previous_item_id);
  await call.pass();
  expect(held(call)).toEqual(["A gold customer.", ...COMPACTED]);
  expect(call.shown.slice(shown).map(({ type }) => type)).toEqual(["relay.usage.updated"]);
});

test("nothing is summarised until a response has read enough", async () => {
  const call = await scriptedCall({ compaction });
  for (const words of ["one", "two", "three", "four"]) await turn(call, words, 999);
  expect(call.provider.requests).toEqual([]);
});

test("a turn does not wait for the summary, and the conversation does not change under its reply", async () => {
  const call = await longCall();
  const summary = call.provider.respond();
  const reply = await call.ask("four");
  summary.say("They counted.").done();
  await call.pass();
  expect(held(call)).toContain("one");
  reply.say("Re: four").done();
  await call.pass();
  expect(held(call)).toEqual([...COMPACTED, "four", "Re: four"]);
});

test.each([
  ["is empty", (call) => call.provider.respond().say(" \n").done()],
  ["is cut short", (call) => call.provider.respond().say("They").done("incomplete")],
  ["fails", (call) => call.provider.respond().fail({ code: "content_filter" })],
  ["is refused", (call) => call.provider.refuse(call.provider.requests.shift(), "invalid_value")],
  [
    "cannot be added",
    async (call) => {
      call.provider.ignores = ["conversation.item.create"];
      await summarise(call);
      call.provider.refuse(call.provider.got.at(-1), "invalid_value");
      call.provider.ignores = [];
    },
  ],
])("a summary that %s deletes nothing, shows nothing, and is tried again", async (_, spoil) => {
  const call = await longCall();
  await spoil(call);
  await call.pass();
  expect(held(call)).toHaveLength(6);
  expect(call.of("error")).toEqual([]);
  await turn(call, "four", 1000);
  await summarise(call);
  expect(held(call)).toEqual([SUMMARY, "three", "Re: three", "four", "Re: four"]);
});

test("a prompt that is over the limit by itself costs a summary every fourth reply, which takes in the last", async () => {
  const { call } = await compactedCall();
  for (const words of ["four", "five", "six"]) await turn(call, words, 5000);
  expect(call.provider.requests).toEqual([]);
  await turn(call, "seven", 5000);
  const { input } = await summarise(call);
  expect(textOf(input[0])).toMatch(/^Earlier summary: .*They counted/);
  expect(held(call)).toEqual([SUMMARY, "six", "Re: six", "seven", "Re: seven"]);
});

test("a finished tool call is summarised with its output, and an open one stays", async () => {
  const call = await scriptedCall({ compaction, tools: [serverTool("look"), pageTool("paint")] });
  const first = await call.ask("one");
  first.call("look");
  first.done();
  await call.pass();
  const second = call.provider.respond();
  const paint = second.call("paint");
  second.done();
  for (const words of ["two", "three"]) {
    await call.pass();
    call.provider.hearSpeech()(words);
    call.provider.respondUnasked().say("Yes").done("completed", reading(1000));
  }
  await call.pass();
  expect(JSON.stringify(await summarise(call))).toContain("look is done");
  expect(held(call).slice(0, 2)).toEqual([SUMMARY, "paint"]);
  await call.send(toolOutput(paint.id));
  expect(call.outputs).toEqual(["done"]);
});

test("speech that has no transcript is given to the model as it is", async () => {
  const call = await scriptedCall({ compaction });
  for (let turns = 0; turns < 3; turns++) {
    call.provider.hearSpeech()();
    call.provider.respondUnasked().say("Yes").done("completed", reading(1000));
    await call.pass();
  }
  const { id } = call.provider.items[0];
  expect((await summarise(call)).input[0]).toEqual({ type: "item_reference", id });
});

describe("the ids that a client holds", () => {
  test("can be retrieved, truncated and deleted", async () => {
    const { call, one, reply } = await compactedCall();
    const cut = { item_id: reply, content_index: 0, audio_end_ms: 0 };
    await call.send(
      { type: "conversation.item.retrieve", item_id: one },
      { type: "conversation.item.truncate", ...cut },
      { type: "conversation.item.delete", item_id: one },
    );
    expect(call.shown.slice(-3)).toMatchObject([
      { type: "conversation.item.retrieved", item: { id: one, content: [{ text: "one" }] } },
      { type: "conversation.item.truncated", ...cut },
      { type: "conversation.item.deleted", item_id: one },
    ]);
    await call.send({ type: "conversation.item.retrieve", item_id: one });
    expect(call.of("error")).toMatchObject([{ error: { code: "item_not_found" } }]);
  });

  test("can have an item put behind them", async () => {
    const { call, one, reply } = await compactedCall();
    await call.send(
      { ...userText("early"), previous_item_id: one },
      { ...userText("later"), previous_item_id: reply },
    );
    expect(call.of("conversation.item.added").slice(-2)).toMatchObject([
      { previous_item_id: one },
      { previous_item_id: reply },
    ]);
    expect(held(call).slice(0, 4)).toEqual(["early", SUMMARY, "later", "two"]);
  });

  test("can be named in a response's input", async () => {
    const { call, one } = await compactedCall({ client: { fields: ["response.input"] } });
    await call.send(create({ input: [{ type: "item_reference", id: one }] }));
    expect(call.provider.requests[0].response.input.map(textOf)).toEqual(["one"]);
  });

  test("still work when the history has no room for their words", async () => {
    const { call, one } = await compactedCall({ limits: { historyBytes: 1024 } });
    for (const words of ["four", "five"]) await turn(call, words);
    await call.dropProvider();
    await call.send({ type: "conversation.item.retrieve", item_id: one });
    expect(call.shown.at(-1)).toMatchObject({ item: { id: one, content: [{ text: "" }] } });
    expect(held(call)[0]).toEqual(SUMMARY);
  });

  test("never include a summary's", async () => {
    const { call } = await compactedCall();
    await call.send({ type: "conversation.item.retrieve", item_id: call.provider.items[0].id });
    await call.send({ ...userText(""), item: { ...userText("unseen").item, id: "relay_sum_1" } });
    expect(call.of("error").map(({ error }) => error.code)).toEqual(["item_not_found", "item_not_found"]);
  });
});

test.each(["dropProvider", "restart"])("after %s the replay starts from the summary", async (gap) => {
  const { call, one } = await compactedCall();
  await call[gap]();
  expect(call.sessions).toHaveLength(2);
  expect(held(call)).toEqual(COMPACTED);
  await call.send({ type: "conversation.item.retrieve", item_id: one });
  expect(call.shown.at(-1)).toMatchObject({ item: { id: one, content: [{ text: "one" }] } });
  expect(JSON.stringify(call.shown)).not.toMatch(/relay_sum|They counted/);
});

test("the operator's transcript stays whole, and has no summary", async () => {
  const { call } = await compactedCall({ transcripts: { days: 1 } });
  const lines = transcriptIn(call.object.store).map(({ text, status }) => `${text} ${status}`);
  expect(lines).toEqual(
    ["one", "two", "three"].flatMap((words) => [`${words} completed`, `Re: ${words} completed`]),
  );
});

test("a reply that is still being judged is not summarised, and once it is blocked never is", async () => {
  const output = guardrail("Re: one", { action: "block" }, 2000);
  const call = await longCall({ guardrails: { output } });
  expect(call.provider.requests).toEqual([]);
  await call.pass(2000);
  call.provider.respond().say("Sorry.").done();
  await turn(call, "four", 1000);
  await call.pass(2000);
  expect((await summarise(call)).input.map(textOf)).toEqual([
    'user: "one"',
    'user: "two"',
    'assistant: "Re: two"',
  ]);
});

test("a blocked reply is not summarised though the history had already let it go", async () => {
  const output = guardrail("Re: one", { action: "block" }, 2000);
  const call = await longCall({ guardrails: { output }, limits: { historyBytes: 1024 } });
  await call.send(...["a", "b", "c"].map((letter) => userText(letter.repeat(200))));
  await call.pass(2000);
  expect(JSON.stringify(call.provider.requests)).not.toContain("Re: one");
});

describe("on SIP, where the session outlasts a sideband that drops", () => {
  async function speak(call, ...turns: string[]) {
    for (const words of turns) {
      (await call.hear(words)).say(`Re: ${words}`).done("completed", reading(1000));
      await call.pass();
    }
  }

  /** The sideband is about to drop, and loses the events of this type. */
  async function summarisedLosing(type: string) {
    const call = await phoneCall("sip", { compaction });
    await speak(call, "one", "two", "three");
    call.provider.ignores = [type];
    await summarise(call);
    return call;
  }

  test("the deletions that were lost are sent again", async () => {
    const call = await summarisedLosing("conversation.item.delete");
    await call.dropProvider(() => (call.provider.ignores = []));
    expect(held(call).filter(Boolean)).toEqual([SUMMARY, "Re: two", "Re: three"]);
  });

  test("a summary whose confirmation was lost does not stay beside the next", async () => {
    const call = await summarisedLosing("conversation.item.create");
    const created = call.provider.got.at(-1);
    await call.dropProvider(() => call.provider.add(created.item, created.previous_item_id));
    call.provider.ignores = [];
    call.provider.refuse(created, "item_create_duplicate_item_id");
    await speak(call, "four");
    await summarise(call);
    expect(held(call).filter(Boolean)).toEqual([SUMMARY, "Re: three", "Re: four"]);
  });
});

test("a summary of what the client has deleted meanwhile is thrown away", async () => {
  const call = await longCall();
  await call.send({ type: "conversation.item.delete", item_id: call.provider.items[0].id });
  await summarise(call);
  expect(held(call)).toEqual(["Re: one", ...COMPACTED.slice(1)]);
});

describe("under a budget", () => {
  test("the summary is charged", async () => {
    const { call } = await compactedCall({ limits: { sessionUsd: 5 } });
    expect(call.of("relay.usage.updated").at(-1).cost_usd).toBeCloseTo(1700 * 4e-6);
  });

  test("a summary gives way to a reply that could not start beside it", async () => {
    const call = await longCall({ limits: { sessionUsd: 0.03 } });
    const summary = call.provider.respond();
    const reply = await call.ask("four");
    expect(call.provider.got).toContainEqual(
      expect.objectContaining({ type: "response.cancel", response_id: summary.id }),
    );
    expect(reply.isAside).toBe(false);
  });

  test("a summary does not wait for what other calls hold, which would end the call", async () => {
    const [clock, table] = [new FakeClock(), new QuotaTable(memorySql())];
    const quotas = { lease: async (_, request) => table.lease(request, clock.now()) };
    const limits = { profileDailyUsd: 0.1, idleSeconds: 600 };
    const session = { ...SESSION, max_output_tokens: 300 };
    const call = await scriptedCall({ compaction, session, limits }, { clock, quotas });
    await turn(call, "one");
    await turn(call, "two");
    const reply = await call.ask("three");
    const other = { session: "sess_other", spent: 0, need: 1, want: 0, keep: 1e9, concurrent: null };
    table.lease({ ...other, dailyLimit: 1e8, ttlMs: 90_000 }, clock.now());
    reply.say("Re: three").done("completed", reading(1000));
    await call.pass(100_000);
    expect(call.object.endReason).toBeUndefined();
    await turn(call, "four", 1000);
    await summarise(call);
    expect(held(call)[0]).toEqual(SUMMARY);
  });
});

test.each([
  [
    { session: { type: "transcription", audio: { input: { transcription: { model: "m" } } } } },
    /only a realtime/,
  ],
  [{ session: { type: "live", model: "gpt-live-1" } }, /only a realtime/],
  [{ upstream: [{}, { provider: "xai" }], session: () => SESSION }, /xAI always speaks/],
  [{ transport: "webrtc" }, /"webrtc" transport cannot keep/],
  [{ transport: "direct" }, /"direct" transport cannot keep/],
  [{ compaction: { afterTokens: 0 } }, /afterTokens/],
])("compaction is refused where it cannot be honoured: %j", (profile, reason) => {
  const load = () => resolveConfig({ profiles: { long: { session: SESSION, compaction, ...profile } } });
  expect(load).toThrow(reason);
  expect(load).toThrow("profiles.long.compaction");
});
