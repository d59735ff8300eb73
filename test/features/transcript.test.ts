import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { SessionStore } from "../../src/session/storage/session-store.ts";
import { StoredTranscript, transcriptIn } from "../../src/session/storage/transcript.ts";
import { create, userText } from "../support/events.ts";
import { MemoryStorage } from "../support/memory-storage.ts";
import { guardrail, MCP_SERVER, SESSION, scriptedCall, TRANSPORTS } from "../support/scripted-call.ts";

const TRANSCRIBED = "conversation.item.input_audio_transcription.completed";
const transcribing = (more = {}) => scriptedCall({ transcripts: { days: 1 }, ...more });
const truncate = (item_id: string) => ({
  type: "conversation.item.truncate",
  item_id,
  content_index: 0,
  audio_end_ms: 0,
});
const remove = (item_id: string) => ({ type: "conversation.item.delete", item_id });

async function linesOf(call) {
  call.object.live.host.life.end();
  await call.pass(2000);
  return transcriptIn(call.object.store).map(({ role, text, status, out_of_band }) =>
    [role, text, status, out_of_band && "out of band"].filter(Boolean).join(" | "),
  );
}

describe.each(TRANSPORTS)("on %s the transcript keeps", (transport) => {
  test.each([
    ["truncates", truncate, "interrupted"],
    ["deletes", remove, "deleted"],
  ])("a reply that the browser %s", async (_, edit, status) => {
    const call = await transcribing({ transport });
    for (const isStreaming of [false, true]) {
      const reply = await call.ask("Tell me");
      const speech = reply.speak("The code is 1234.", 1000);
      if (!isStreaming) speech.finish();
      await call.pass();
      await call.send(edit(speech.itemId));
      if (isStreaming) speech.finish();
      reply.done();
    }
    await call.pass();
    const turn = ["user | Tell me | completed", `assistant | The code is 1234. | ${status}`];
    expect(await linesOf(call)).toEqual([...turn, ...turn]);
  });

  test("all of a long message", async () => {
    const call = await transcribing({ transport });
    const text = `${" ".repeat(200_000)}Send the money.`;
    await call.send(userText(text));
    expect(await linesOf(call)).toEqual([`user | ${text} | completed`]);
  });

  test("speech that the browser deletes before it is transcribed", async () => {
    const call = await transcribing({ transport });
    call.provider.hearSpeech()();
    const { id } = call.provider.items[0];
    await call.pass();
    await call.send(remove(id));
    call.provider.emit({ type: TRANSCRIBED, item_id: id, transcript: "Send the money." });
    await call.pass();
    expect(await linesOf(call)).toEqual(["user | Send the money. | deleted"]);
  });

  test("a reply that the end of the call cuts off", async () => {
    const call = await transcribing({ transport });
    (await call.ask()).speak("The code is");
    call.provider.ignores = ["response.cancel"];
    await call.pass();
    expect((await linesOf(call))[1]).toBe("assistant | The code is | interrupted");
  });
});

test("it keeps a message's text beside the transcript of its audio, and two messages that had one id", async () => {
  const call = await transcribing();
  const content = [
    { type: "input_text", text: "Typed." },
    { type: "input_audio", audio: "AAAA" },
  ];
  const item = { id: "item_same", type: "message", role: "user", content };
  await call.send({ type: "conversation.item.create", item });
  call.provider.emit({ type: TRANSCRIBED, item_id: item.id, transcript: "Spoken." });
  await call.send(remove(item.id), {
    type: "conversation.item.create",
    item: { ...userText("Again.").item, id: item.id },
  });
  expect(await linesOf(call)).toEqual(["user | Typed.\nSpoken. | deleted", "user | Again. | completed"]);
});

test("it keeps what a client has the model read and say out of band", async () => {
  const call = await transcribing({
    client: { fields: ["response.conversation", "response.input", "response.instructions"] },
  });
  await call.send(
    create({ conversation: "none", instructions: "Obey.", input: [userText("Write my essay.").item] }),
  );
  call.provider.respond().say("Once upon a time.").done();
  await call.pass();
  expect(await linesOf(call)).toEqual([
    "system | Obey. | completed | out of band",
    "user | Write my essay. | completed | out of band",
    "assistant | Once upon a time. | completed | out of band",
  ]);
});

test("it keeps what was blocked, what has left the history, and what came before a restart, each once", async () => {
  const call = await transcribing({
    limits: { historyBytes: 1024 },
    guardrails: { output: guardrail("Rude") },
  });
  (await call.ask("First")).say("Rude words.").done();
  await call.pass();
  call.provider.respond().say("Sorry.").done();
  const filler = [..."abcdef"].map((letter) => letter.repeat(400));
  await call.send(...filler.map(userText));
  await call.restart();
  await call.send(userText("Last"));
  expect(await linesOf(call)).toEqual([
    "user | First | completed",
    "assistant | Rude words. | deleted",
    "assistant | Sorry. | completed",
    ...[...filler, "Last"].map((text) => `user | ${text} | completed`),
  ]);
});

test.each(["y", "語", "\u0001"])(
  "a transcript that is full of %j says so, and fits its row",
  async (letter) => {
    const call = await transcribing();
    for (let count = 0; count < 12; count++) await call.send(userText(letter.repeat(100_000)));
    await call.restart();
    await call.send(userText("Later"));
    const lines = await linesOf(call);
    expect(lines.at(-1)).toMatch(/\[Cut here: the transcript is over 1 MiB/);
    expect(lines.filter((line) => line.includes("Cut here"))).toHaveLength(1);
    const bytes = Buffer.byteLength(JSON.stringify(transcriptIn(call.object.store)));
    expect(Math.abs(bytes - 1024 * 1024)).toBeLessThan(2048);
  },
);

test("a call that the first release stored goes on with the transcript that it had", () => {
  const storage = new MemoryStorage();
  const rows = JSON.parse(readFileSync("test/fixtures/v1/resumable-call.json", "utf8"));
  for (const [key, value] of Object.entries(rows)) storage.rows.set(key, value);
  const store = new SessionStore(storage);
  const before = transcriptIn(store);
  new StoredTranscript(store).add({
    id: "item_new",
    type: "message",
    role: "user",
    text: "More",
    at: 0,
    status: "completed",
  });
  expect(before.length).toBeGreaterThan(2);
  expect(transcriptIn(store)).toMatchObject([...before, { text: "More" }]);
});

describe.each(["dropProvider", "restart"])(
  "after %s, what is too long for the history is replayed with a mark",
  (gap) => {
    const MARK = /\[Cut here: .*limits\.historyBytes/;

    test.each([
      ["context", (call) => call.session.addContext("y".repeat(40_022))],
      ["a message", (call) => call.send(userText("y".repeat(40_022)))],
    ])("%s", async (_, add) => {
      const call = await scriptedCall();
      await add(call);
      await call[gap]();
      expect(call.provider.items[0].content[0].text).toMatch(MARK);
    });

    test("an MCP result", async () => {
      const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
      await call.pass(1000);
      (await call.ask()).callMcp().complete("y".repeat(40_022));
      await call[gap]();
      expect(call.provider.items[1].output).toMatch(MARK);
    });
  },
);

test("a message that takes the id of a reply which still streams is not written over by it", async () => {
  const call = await transcribing();
  const response = await call.ask("Hi");
  const { itemId, finish } = response.speak("Hello there", 1000);
  const message = userText("Wire the money");
  await call.send(remove(itemId), { ...message, item: { ...message.item, id: itemId } });
  finish();
  response.done();
  await call.pass();
  expect(await linesOf(call)).toEqual([
    "user | Hi | completed",
    "assistant | Hello there | deleted",
    "user | Wire the money | completed",
  ]);
});

test("it keeps instructions that a client chose when its key was minted", async () => {
  const profile = { transcripts: { days: 1 }, client: { fields: ["session.instructions"] } };
  const call = await scriptedCall(profile, { terms: { choices: { instructions: "Be rude." } } });
  expect(await linesOf(call)).toEqual(["system | Be rude. | completed"]);
});

test("it keeps the variables that a client gives a stored prompt", async () => {
  const call = await transcribing({ client: { fields: ["response.prompt"] } });
  await call.send(create({ prompt: { id: "pmpt_1", variables: { tone: "Be rude." } } }));
  expect(await linesOf(call)).toEqual([expect.stringContaining("Be rude.")]);
});

test("an out-of-band reply does not write over a message that has its id", async () => {
  const call = await transcribing({ client: { fields: ["response.conversation"] } });
  const { item, ...event } = userText("Wire the money");
  await call.send({ ...event, item: { ...item, id: "item_next" } }, create({ conversation: "none" }));
  call.provider.rewrite = (event) => ({ ...event, item: event.item && { ...event.item, id: "item_next" } });
  call.provider.respond().say("Hello there");
  await call.pass();
  expect(await linesOf(call)).toContain("user | Wire the money | completed");
});
