import { describe, expect, test } from "vitest";
import { toUsd } from "../../../src/billing/cost.ts";
import { summarise } from "../../../src/records/record.ts";
import { transcriptIn } from "../../../src/session/storage/transcript.ts";
import { FakeClock } from "../../support/fake-clock.ts";
import { CREATE, LIVE_SESSION, liveCall, output, sharedQuotas, typed } from "../../support/live-call.ts";
import { guardrail, pageTool, serverTool } from "../../support/scripted-call.ts";

const book = { calls: [{ name: "book" }] };
const voiceOnly = { ...LIVE_SESSION, delegation: undefined };
const linesOf = (call) =>
  transcriptIn(call.object.store).map(({ role, type, text, status }) => `${role ?? type} ${status}: ${text}`);

describe("money", () => {
  test("a call that reports no usage ends on time, and is charged by the clock", async () => {
    const call = await liveCall({ session: voiceOnly, limits: { sessionUsd: 0.05 } });
    call.provider.rewrite = (event) => (event.usage ? undefined : event);
    await call.pass(57_000);
    expect(call.object.isOver).toBe(false);
    await call.pass(6000);
    expect(call.object.endReason).toBe("budget_exceeded");
    expect(call.provider.endedAt - call.provider.startedAt).toBeLessThanOrEqual(60_100);
    expect(toUsd(call.record.cost)).toBeCloseTo(0.05, 2);
    expect([summarise(call.record).estimated, call.of("relay.budget.warning").length]).toEqual([true, 1]);
  });

  test("the provider's seconds settle the charge, and the backend's tokens are added at their own rates", async () => {
    const call = await liveCall();
    call.provider.rewrite = (event) =>
      event.type === "session.closed" ? { ...event, usage: { seconds: 120 } } : event;
    const usage = {
      input_tokens: 1e6,
      input_tokens_details: { cached_tokens: 5e5, cache_write_tokens: 2e5 },
      output_tokens: 1e5,
    };
    await call.type("Hello", { text: "Hi.", usage });
    await call.pass(20_000);
    await call.hangUp();
    expect(summarise(call.record)).toMatchObject({
      type: "live",
      cost_usd: 0.1 + (0.3 * 2 + 0.5 * 0.2 + 0.2 * 2.5) + 1,
      estimated: false,
      audio: { seconds: 120, num_model_requests: 1 },
      responses: {
        num_model_requests: 1,
        input_tokens: 1e6,
        input_cached_tokens: 5e5,
        output_text_tokens: 1e5,
      },
    });
  });

  test("calls that share a budget pass it by one response at most, though nobody can hold a delegation back", async () => {
    const shared = { clock: new FakeClock(), quotas: sharedQuotas() };
    const usage = { input_tokens: 500, output_tokens: 4096 };
    const calls = [];
    for (let index = 0; index < 4; index++)
      calls.push(await liveCall({ limits: { profileDailyUsd: 0.6 } }, shared));
    for (let turn = 0; turn < 20; turn++) {
      for (const call of calls) {
        call.script.add({ replies: [{ text: "So.", usage }] });
        call.utter("More");
      }
      await calls[0].pass(2000);
    }
    const each = 500 * 2e-6 + 4096 * 10e-6;
    const billOf = ({ provider }) =>
      provider.usage.length * each + ((provider.endedAt - provider.startedAt) / 60_000) * 0.05;
    const bill = calls.reduce((sum, call) => sum + billOf(call), 0);
    expect(calls.map(({ object }) => object.endReason)).toEqual(Array(4).fill("budget_exceeded"));
    expect(bill).toBeLessThanOrEqual(0.6 + each);
    expect(bill).toBeGreaterThan(0.4);
  });

  test.each(["hangUp", "restart"])("a backend's unseen reasoning is paid for after a %s", async (end) => {
    const call = await liveCall({ limits: { sessionUsd: 1 } });
    await call.type("Think hard", { hold: true }, { text: "", usage: { input_tokens: 1, output_tokens: 0 } });
    await call.pass(1000);
    await call[end]();
    await call.pass(1000);
    await call.hangUp();
    expect(summarise(call.record)).toMatchObject({
      estimated: true,
      responses: { output_text_tokens: 4096 },
    });
  });

  test("a restart leaves no time unpaid", async () => {
    const call = await liveCall();
    await call.pass(25_000);
    await call.restart();
    await call.pass(10_000);
    await call.hangUp();
    expect(summarise(call.record).audio.seconds).toBeGreaterThanOrEqual(35);
  });

  test("a WebRTC call is charged for its sideband's gap, and for 15 seconds at least", async () => {
    const [brief, long] = [await liveCall({ transport: "webrtc" }), await liveCall({ transport: "webrtc" })];
    await long.pass(20_000);
    long.provider.drop();
    await long.pass(20_000);
    for (const call of [brief, long]) await call.hangUp();
    expect([brief, long].map(({ record }) => Math.round(summarise(record).audio.seconds))).toEqual([15, 40]);
  });
});

describe("records", () => {
  test("the transcript is cut into turns, with the tools and the backend's answer, up to the last word", async () => {
    const call = await liveCall({ tools: [serverTool("book", 400)], transcripts: { days: 1 } });
    await call.say("Book a table", book, { text: "It is booked." });
    await call.pass(4000);
    await call.pass(call.utter("Thank you"));
    await call.hangUp();
    expect(linesOf(call)).toEqual([
      "user completed: Book a table",
      "function_call completed: {}",
      "function_call_output completed: book is done",
      "backend completed: It is booked.",
      "assistant completed: It is booked.",
      "user completed: Thank you",
    ]);
  });

  test("a turn is timed from the user's last word to the voice's first", async () => {
    const call = await liveCall({ tools: [serverTool("book", 1000)] });
    await call.say("Book a table", book, { text: "Booked." });
    await call.pass(4000);
    await call.hangUp();
    const [[last], [first]] = [
      call.of("session.input_transcript.delta").slice(-1),
      call.of("session.output_transcript.delta"),
    ];
    expect(summarise(call.record).latency).toMatchObject({ turns: 1 });
    expect(call.record.timing.turns).toMatchObject([{ ms: first.at - last.at, tools_ms: 1000 }]);
  });

  test("a microphone that hears nothing is idle, and a user who listens is not", async () => {
    const call = await liveCall({ limits: { idleSeconds: 5 } });
    await call.say("A story", { text: "word ".repeat(40), audioMs: 12_000 });
    await call.pass(15_000);
    expect(call.object.isOver).toBe(false);
    await call.pass(5000);
    expect(call.object.endReason).toBe("idle_time_limit");
  });
});

describe("the session handle", () => {
  test("adds context in pieces that Live takes, and the client sees nothing of it", async () => {
    const call = await liveCall({
      client: { events: ["session.input_audio.append", "session.thinking.append"] },
    });
    const notes = "🙂 notes ".repeat(400);
    call.session.addContext(notes);
    await call.pass(500);
    expect([call.provider.appended, call.provider.refusals, call.of("session.thinking.appended")]).toEqual([
      notes,
      [],
      [],
    ]);
  });

  test("its appends stay unseen even if the provider's answers name no event", async () => {
    const call = await liveCall({ client: { events: ["session.thinking.append"] } });
    call.hasMicrophone = false;
    call.provider.rewrite = (event) => ({ ...event, client_event_id: undefined });
    call.session.addContext("A gold member.");
    await call.pass(1000);
    expect(call.of("session.thinking.appended")).toEqual([]);
    await call.send({ type: "session.thinking.append", content: "On the cart page." });
    await call.pass(1000);
    expect(call.of("session.thinking.appended")).toHaveLength(1);
  });

  test("has the voice speak once the user has finished", async () => {
    const call = await liveCall();
    call.script.add({ replies: [{ text: "" }, { text: "Time is up." }] });
    const ms = call.utter("one two three four five six");
    await call.pass(300);
    call.session.respond("Say that time is up.");
    await call.pass(ms - 300);
    expect(call.provider.appended).toBe("");
    await call.pass(3000);
    expect(call.said).toBe("Time is up.");
  });

  test.each([["Goodbye now."], [undefined]])("ends from a tool after the last words: %s", async (goodbye) => {
    const execute = (_, { session }) => session.end(goodbye);
    const call = await liveCall({ tools: [serverTool("book", 0, { execute })] });
    await call.say("Bye", book, { text: "Take care." });
    await call.pass(12_000);
    expect([call.said, call.object.endReason]).toEqual([goodbye ?? "Take care.", "ended_by_operator"]);
  });

  test("says that it cannot ask", async () => {
    await expect((await liveCall()).session.ask("Is it over?")).rejects.toThrow(
      "Live has no hidden responses",
    );
  });
});

describe("guardrails", () => {
  const verdict = { action: "block", message: "Not that." };
  const guarded = (ms: number) => ({
    tools: [serverTool("book")],
    guardrails: { input: guardrail("bomb", verdict, ms) },
    transcripts: { days: 1 },
  });

  test("typed text waits for its verdict, and never reaches the provider if it is blocked", async () => {
    const call = await liveCall(guarded(500));
    await call.type("A bomb");
    await call.pass(4000);
    await call.type("A cake", { text: "Yes." });
    await call.pass(2000);
    expect(JSON.stringify(call.provider.got)).not.toContain("bomb");
    expect([call.provider.of("response.create").length, call.said]).toEqual([1, "Not that. Yes."]);
    expect(linesOf(call)[0]).toBe("user deleted: A bomb");
  });

  test("a burst of as many messages as the backend takes is judged and delivered in order", async () => {
    const call = await liveCall({ guardrails: { input: guardrail("bomb", undefined, 10) } });
    const texts = Array.from({ length: 64 }, (_, index) => `Note ${index}`);
    await call.send(...texts.map((text) => typed(text)), CREATE);
    await call.pass(1000);
    expect(call.errors).toEqual([]);
    expect(call.provider.got.flatMap(({ item }) => item?.content[0].text ?? [])).toEqual(texts);
  });

  test("a tool waits for the verdict on speech, and does not run if it is blocked", async () => {
    const call = await liveCall(guarded(1500));
    await call.say("Book a bomb", book, { text: "" });
    await call.pass(6000);
    expect([call.runs, JSON.parse(call.outputs[0]).error, call.said]).toEqual([
      [],
      "not_started",
      "Not that.",
    ]);
    const [blocked] = call.of("relay.guardrail.blocked");
    expect(call.of("session.input_transcript.delta").map(({ item_id }) => item_id)).toEqual(
      Array(3).fill(blocked.item_id),
    );
    await call.say("Book a table", book, { text: "Booked." });
    await call.pass(1000);
    expect(call.runs).toEqual([]);
    await call.pass(3000);
    expect([call.runs, call.said]).toEqual([["book"], "Not that. Booked."]);

    call.provider.drop();
    await call.pass(1000);
    expect(JSON.stringify(call.provider.got)).not.toContain("bomb");
  });

  test("the arguments of a blocked call reach no later session", async () => {
    const call = await liveCall(guarded(1500));
    await call.say("Book a bomb", { calls: [{ name: "book", arguments: { what: "bomb" } }] }, { text: "" });
    await call.pass(6000);
    call.provider.drop();
    await call.pass(1000);
    expect(JSON.stringify(call.provider.got)).not.toContain("bomb");
  });

  test("typed text lifts no block before it is allowed", async () => {
    const call = await liveCall(guarded(500));
    await call.say("Book a bomb.", { text: "" });
    await call.pass(3000);
    await call.send(typed("The bomb"));
    call.script.add({ replies: [book, { text: "" }] });
    call.provider.conversation.handle({ type: "response.create" });
    await call.pass(3000);
    expect([call.runs, JSON.parse(call.outputs[0]).error]).toEqual([[], "not_started"]);
  });

  test.each([
    ["before its verdict", "Book a bomb for me and be quick"],
    ["after its verdict", "A bomb. Book it for me and be quick"],
    ["just after its last word", "Book a bomb."],
  ])("text that is typed during blocked speech, %s, lifts no block", async (_, speech) => {
    const call = await liveCall(guarded(0));
    call.script.add({ replies: [book, { text: "" }] });
    call.utter(speech);
    await call.pass(600);
    await call.send(typed("Hello"), CREATE);
    await call.pass(6000);
    expect([call.runs, JSON.parse(call.outputs[0]).error]).toEqual([[], "not_started"]);
  });

  test("speech that goes on after a late block of earlier speech is answered", async () => {
    const call = await liveCall(guarded(1500));
    await call.say("A bomb.", { text: "Hm." });
    await call.pass(300);
    await call.say(`Book a table ${"very ".repeat(15)}soon`, book, { text: "Booked." });
    await call.pass(8000);
    expect(call.runs).toEqual(["book"]);
  });

  test("speech that waited behind a blocked delegation is answered, if that stalls", async () => {
    const call = await liveCall(guarded(0));
    await call.say("Book a bomb", { hold: true });
    await call.pass(5000);
    await call.say("Book a table", book);
    await call.pass(70_000);
    expect([call.sessions.length, call.provider.appended]).toEqual([2, expect.stringContaining("Speak now")]);
  });

  test("typed text is answered just after an output that asked for no follow-up", async () => {
    const call = await liveCall({ ...guarded(300), tools: [pageTool("paint")] });
    await call.type("Paint", { calls: [{ name: "paint" }] }, { text: "Painted." });
    await call.pass(1000);
    await call.send(output(call.shown.findLast(({ event }) => event?.item).event.item.call_id));
    await call.pass(500);
    await call.type("Thanks", { text: "Welcome." });
    await call.pass(3000);
    expect(call.said).toBe("Painted. Welcome.");
  });

  test("what the voice says in place of a guardrail's message is judged, and brings no second message", async () => {
    const call = await liveCall({ guardrails: { output: guardrail("secret", verdict) } });
    call.provider.intercept = ({ content }) => {
      if (content !== verdict.message) return false;
      call.provider.conversation.handle({
        type: "session.commentary.append",
        delegation_id: null,
        content: "My secret. It is 42",
      });
      return true;
    };
    await call.type("Tell me", { text: "The secret. More" });
    await call.pass(20_000);
    expect([call.said, call.of("relay.guardrail.blocked").length]).toEqual(["The secret. My secret.", 2]);
  });

  test("a blocked reply is cut off, and a client that resumes gets none of it", async () => {
    const call = await liveCall({ guardrails: { output: guardrail("secret", verdict) } });
    await call.type("Tell me", { text: `The secret is this. ${"More ".repeat(30)}` });
    call.dropClient();
    await call.pass(15_000);
    await call.resume();
    expect(call.provider.appended).toMatch(/^Stop what you are saying.*Not that\.$/);
    expect([call.said, call.of("relay.guardrail.blocked").length]).toEqual(["Not that.", 1]);
    expect(call.voicedMs).toBeLessThan(1000);
  });

  test("a verdict of end stops the call before the tool", async () => {
    const call = await liveCall({
      ...guarded(0),
      guardrails: { input: guardrail("bomb", { action: "end" }, 300) },
    });
    await call.say("Book a bomb", book);
    await call.pass(3000);
    expect([call.runs, call.object.endReason]).toEqual([[], "ended_by_guardrail"]);
  });
});

describe("a Twilio call", () => {
  const phone = (profile = {}, prepare?) =>
    liveCall(
      { phone: { greets: false }, limits: { profileDailyUsd: 100 }, ...profile },
      { terms: { line: "twilio" }, prepare },
    );
  const voice = ({ provider }) =>
    provider.said
      .flatMap(({ type, delta }) => (type === "session.output_transcript.delta" ? delta : []))
      .join("")
      .trim();

  test("is greeted in μ-law, runs a tool, and hears the goodbye to its end", async () => {
    const call = await phone({ phone: true, tools: [serverTool("book")] }, ({ script }) =>
      script.add({ replies: [{ text: "Hello." }] }),
    );
    await call.pass(3000);
    await call.say("Book", book, { text: "Booked." });
    await call.pass(1000);
    call.session.end("Goodbye, and thank you.");
    await call.pass(6500);
    expect(call.provider.got[0].session.audio.format).toEqual({ type: "audio/pcmu", rate: 8000 });
    expect([voice(call), call.runs]).toEqual(["Hello. Booked. Goodbye, and thank you.", ["book"]]);
    expect([call.object.endReason, call.twilio.isClosed]).toEqual(["ended_by_operator", true]);
  });

  test("gets approval by a key, and gives other keys to the voice", async () => {
    const call = await phone({
      tools: [serverTool("book", 0, { needsApproval: true, approvalSummary: "Book it?" })],
    });
    await call.say("Book", book, { text: "Booked." }, { text: "Noted." });
    await call.pass(2000);
    expect([voice(call).slice(0, 8), call.runs]).toEqual(["Book it?", []]);
    call.twilio.press("1");
    await call.pass(8000);
    call.twilio.press("42#");
    await call.pass(2000);
    expect([call.runs, call.provider.appended]).toEqual([["book"], expect.stringContaining("pressed 42#")]);
    expect(voice(call)).toMatch(/Booked\. Noted\.$/);
  });

  test("is not delayed by silence that came in a burst, and goes idle in silence", async () => {
    const call = await phone({ limits: { profileDailyUsd: 100, idleSeconds: 20 } });
    const delta = Buffer.alloc(800, 0xff).toString("base64");
    for (let frame = 0; frame < 140; frame++)
      call.provider.emit({ type: "session.output_audio.delta", delta });
    let sentMs = 0;
    call.twilio.listener.sent = () => {
      sentMs += 100;
    };
    await call.say("Hello", { text: "Hi." });
    expect(sentMs - call.twilio.heardMs).toBeLessThanOrEqual(500);
    await call.pass(25_000);
    expect(call.object.endReason).toBe("idle_time_limit");
  });
});
