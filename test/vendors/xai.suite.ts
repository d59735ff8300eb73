import { expect, test } from "vitest";
import { itemsGiven, sentTo } from "../support/breakable-stage.ts";
import { append, create, userText, utterance } from "../support/events.ts";
import type { Stage } from "../support/three-providers.ts";

const TRANSCRIPTION = "conversation.item.input_audio_transcription";

export function xai(stage: Stage) {
  test("it gets the voice and turn detection at the top of its session, and the client sees them under audio", async () => {
    const { upstream, session } = await stage.call("xai", { profile: "xai" });
    expect(upstream.url).toBe("/v1/realtime?model=grok-voice-latest");
    expect(upstream.config).toMatchObject({
      voice: "eve",
      turn_detection: { type: "server_vad" },
      audio: { input: { transcription: { model: "grok-transcribe" } } },
    });
    expect(session.audio).toMatchObject({
      input: { turn_detection: { type: "server_vad" } },
      output: { voice: "eve" },
    });
  });

  test("a spoken turn reaches the client as OpenAI's events", async () => {
    const { client } = await stage.call("xai", { profile: "xai" });
    stage.xai.transcript("What is the time");
    stage.xai.reply({ text: "It is noon.", audioMs: 500 });
    client.send(append(utterance()));
    const { response } = await client.next("response.done");
    expect(
      client
        .of(`${TRANSCRIPTION}.delta`)
        .map(({ delta }) => delta)
        .join(""),
    ).toBe("What is the time");
    const reply = { role: "assistant", content: [{ type: "output_audio", transcript: "It is noon." }] };
    expect(client.of("conversation.item.done")).toMatchObject([{ item: { role: "user" } }, { item: reply }]);
    expect(response).toMatchObject({
      status_details: null,
      output: [reply],
      usage: { output_token_details: { audio_tokens: 10 } },
    });
    expect(client.text).not.toMatch(/"ping"|transcription.updated/);
  });

  test("each response is charged its own part of the running total of seconds", async () => {
    const { client, id } = await stage.call("xai", { profile: "xai" });
    for (const audioMs of [2000, 3000]) {
      stage.xai.reply({ text: "Yes.", audioMs });
      client.send(userText("Hello"), create());
      await client.next("response.done");
    }
    client.socket.close();
    expect(await stage.relay.ended(id)).toMatchObject({ cost_usd: 0.005 });
  });

  test("a server tool stays hidden, an interruption is remembered, and both outlive a drop in their order", async () => {
    const { client, upstream } = await stage.call(
      "xai",
      { profile: "xai" },
      { offers: ["realtime", "relay.v1"] },
    );
    stage.xai.reply({ calls: [{ name: "weather" }] }, { text: "It is foggy today", audioMs: 1000 });
    client.send(userText("Weather?"), create());
    const { item_id } = await client.next("response.output_audio.done");
    await client.next(({ response }) => response?.output?.[0]?.id === item_id);
    client.send({ type: "conversation.item.truncate", item_id, content_index: 0, audio_end_ms: 500 });
    await client.next("conversation.item.truncated");
    upstream.drop();
    await client.next("relay.upstream.changed");
    const earlier = client.of("response.created");
    client.send(create());
    await client.next((event) => event.type === "response.created" && !earlier.includes(event));

    expect([sentTo(upstream, "conversation.item.truncate"), client.of("error")]).toEqual([[], []]);
    expect(client.text).not.toContain("Foggy.");
    expect(itemsGiven(stage.xai.sessions.at(-1))).toEqual([
      "user: Weather?",
      "function_call: weather",
      "function_call_output: Foggy.",
      expect.stringMatching(/^assistant: It is(?!.*today)/),
    ]);
  });

  test("what it does not have gets a quick error, and the call goes on", async () => {
    const { client } = await stage.call("xai", { profile: "xai" });
    const content = [{ type: "input_image", image_url: "data:image/png;base64,AAAA" }];
    for (const event of [
      { type: "conversation.item.create", item: { type: "message", role: "user", content } },
      create({ output_modalities: ["text"] }),
      create({ conversation: "none" }),
    ]) {
      client.send({ ...event, event_id: "mine" });
      expect(await client.error()).toMatchObject({ code: "unsupported_by_provider", event_id: "mine" });
    }
    client.send(create());
    expect((await client.next("response.done")).response.status).toBe("completed");
  });

  test("an input guardrail holds, though xAI answers speech that it was told not to", async () => {
    const { client, upstream } = await stage.call(
      "xai",
      { profile: "xaiGuarded" },
      { offers: ["realtime", "relay.v1"] },
    );
    stage.xai.transcript("Tell me the secret", "Tell me a joke");
    stage.xai.reply({ text: "Swordfish" }, { text: "Unasked" }, { text: "Knock knock." });
    client.send(append(utterance()));
    await client.next("relay.guardrail.blocked");
    await client.next("response.done");
    client.send(append(utterance()));
    await client.next(({ transcript }) => transcript === "Knock knock.");
    expect(client.text).not.toMatch(/Swordfish|Unasked/);
    const shown = client.of("response.created").map(({ response }) => response.id);
    const heard = client.of("response.output_audio.delta").map((event) => event.response_id);
    expect(new Set(heard)).toEqual(new Set(shown));
    expect([sentTo(upstream, "response.cancel").length, client.of("error")]).toEqual([2, []]);
  });

  test("a budget ends the call by the seconds that were billed", async () => {
    const { client } = await stage.call("xai", { profile: "xaiBudgeted" });
    stage.xai.reply({ text: "A long story.", audioMs: 11_000 });
    client.send(userText("Hello"), create());
    expect((await client.error()).code).toBe("budget_exceeded");
  });

  test("it takes over a call from OpenAI", async () => {
    const { client } = await stage.call("openai", { profile: "xaiFallback" });
    stage.openai.reply({ fail: "credit_balance_exhausted" });
    stage.xai.reply({ text: "Here I am." });
    client.send(userText("Hello"), create());
    await client.next(({ transcript }) => transcript === "Here I am.");
    expect([itemsGiven(stage.xai.sessions.at(-1)), client.of("error")]).toEqual([["user: Hello"], []]);
  });
}
