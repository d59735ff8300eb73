import { describe, expect, test } from "vitest";
import { create, toolOutput, userText } from "../support/events.ts";
import { pageTool, scriptedCall, serverTool, TRANSPORTS } from "../support/scripted-call.ts";

const limits = { idleSeconds: 2 };
const tools = [serverTool("slow", 3500), pageTool("paint")];

async function expectIdleAfter(call, ms: number) {
  await call.pass(ms - 100);
  expect(call.object.endReason).toBeUndefined();
  await call.pass(200);
  expect(call.object.endReason).toBe("idle_time_limit");
}

test("the idle time starts when a reply has been played, however fast it was sent", async () => {
  const call = await scriptedCall({ limits });
  const reply = await call.ask();
  reply.speak("A long answer.", 4000).finish();
  reply.done();
  await expectIdleAfter(call, 6000);
});

test("on webrtc it starts when the provider has stopped playing", async () => {
  const call = await scriptedCall({ transport: "webrtc", limits });
  const reply = await call.ask();
  call.provider.emit({ type: "output_audio_buffer.started", response_id: reply.id });
  reply.speak("A long answer.").finish();
  reply.done();
  await call.pass(4000);
  call.provider.emit({ type: "output_audio_buffer.stopped", response_id: reply.id });
  await expectIdleAfter(call, 2000);
});

test("a reply that a client gets only when it resumes is listened to from then on", async () => {
  const call = await scriptedCall({ limits });
  const reply = await call.ask();
  await call.dropClient();
  reply.speak("A long answer.", 4000).finish();
  reply.done();
  await call.pass(3000);
  await call.resume();
  await call.pass(5900);
  expect(call.object.endReason).toBeUndefined();
});

describe.each(TRANSPORTS)("on %s", (transport) => {
  const waits = {
    "a server tool": (response) => response.call("slow") && (() => {}),
    "a client tool": (response, call) => {
      const { id } = response.call("paint");
      return () => call.send(toolOutput(id), create());
    },
    "an MCP call": (response) => {
      const hosted = response.callMcp();
      return () => hosted.complete("found");
    },
  };

  const onTransport = Object.keys(waits).filter(
    (name) => transport === "websocket" || name !== "an MCP call",
  );

  test.each(onTransport)("a user who waits for %s is not idle", async (name) => {
    const call = await scriptedCall({ transport, limits, tools });
    const first = await call.ask();
    const finish = waits[name](first, call);
    first.done();
    await call.pass(3500);
    await finish();
    await call.pass(1500);
    call.provider.respond().say("Done.").done();
    await expectIdleAfter(call, 2000);
  });

  test.each([["speech_stopped"], ["speech_stopped", "committed"]])(
    "an end of speech that never started keeps no call alive (%#)",
    async (...names) => {
      const call = await scriptedCall({ transport, limits });
      for (let ms = 0; ms < 2500; ms += 500) {
        for (const name of names)
          call.provider.emit({ type: `input_audio_buffer.${name}`, item_id: `item_${ms}` });
        await call.pass(500);
      }
      expect(call.object.endReason).toBe("idle_time_limit");
    },
  );

  test("nor do the provider's own prompts to a silent user", async () => {
    const call = await scriptedCall({ transport, limits });
    for (let ms = 0; ms < 2500; ms += 500) {
      const item_id = `item_${ms}`;
      call.provider.emit(
        { type: "input_audio_buffer.timeout_triggered", item_id },
        { type: "input_audio_buffer.committed", item_id },
      );
      const prompt = call.provider.respondUnasked();
      prompt.speak("Are you there?", 400).finish();
      prompt.done();
      await call.pass(500);
    }
    expect(call.object.endReason).toBe("idle_time_limit");
  });
});

test("a user who is asked for approval is not idle", async () => {
  const call = await scriptedCall({ limits, tools: [serverTool("pay", 0, { needsApproval: true })] });
  const first = await call.ask();
  first.call("pay");
  first.done();
  await call.pass(30_000);
  expect(call.object.endReason).toBeUndefined();
});

test("a user whose message waits for the first connection is not idle", async () => {
  const dialler = () => () => new Promise(() => {});
  const call = await scriptedCall({ limits: { idleSeconds: 3 } }, { dialler });
  await call.send(userText("Hello"));
  await call.pass(5000);
  expect(call.object.isOver).toBe(false);
});

test("a user whose message waits for onStart is not idle", async () => {
  const call = await scriptedCall({ limits, onStart: ({ env }) => env.call.sleep(3500) });
  await call.send(userText("Hello"), create());
  await call.pass(3600);
  expect(call.provider.requests).toHaveLength(1);
});

test("a call that stays quiet after onStart still ends", async () => {
  const call = await scriptedCall({ limits, onStart: ({ env }) => env.call.sleep(3500) });
  await call.pass(5600);
  expect(call.of("error")).toMatchObject([{ error: { code: "idle_time_limit" } }]);
});
