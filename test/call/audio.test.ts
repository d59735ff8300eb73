import { expect, test } from "vitest";
import { liveCall } from "../support/live-call.ts";
import { scriptedCall } from "../support/scripted-call.ts";

const append = (index: number) => ({ type: "input_audio_buffer.append", audio: btoa(`frame ${index}`) });

test("a new connection is sent the last two seconds of a quiet microphone", async () => {
  const turn_detection = { type: "server_vad" };
  const session = { type: "realtime", model: "gpt-realtime-2.1", audio: { input: { turn_detection } } };
  const call = await scriptedCall({ session });
  for (let index = 0; index < 310; index++) {
    await call.pass(20);
    call.send(append(index));
  }
  await call.dropProvider();
  await call.pass(2000);
  const resent = call.provider.got.filter(({ type }) => type === "input_audio_buffer.append");
  expect(resent.slice(-100)).toEqual(Array.from({ length: 100 }, (_, index) => append(210 + index)));
  expect(resent.length).toBeLessThanOrEqual(101);
});

test("on Live, audio that comes while an ended call waits for its usage is not played", async () => {
  const call = await liveCall(
    { phone: true, limits: { profileDailyUsd: 100 } },
    { terms: { line: "twilio" } },
  );
  await call.pass(3000);
  const delta = Buffer.alloc(800, 0x10).toString("base64");
  const played = () => call.twilio.got.filter((event) => event === "media").length;
  const before = played();
  call.provider.emit({ type: "session.output_audio.delta", delta });
  await call.pass(5);
  expect(played()).toBeGreaterThan(before);

  call.provider.rewrite = (event) => (event.type === "session.closed" ? undefined : event);
  const atTheEnd = played();
  call.object.live.host.life.end();
  call.provider.emit({ type: "session.output_audio.delta", delta });
  await call.pass(500);
  expect(played()).toBe(atTheEnd);
});

test("on a WebSocket, audio that comes while an ended call waits for its usage is not sent on", async () => {
  const call = await scriptedCall();
  const response = await call.ask();
  response.speak("Before", 100);
  await call.pass();
  const played = call.of("response.output_audio.delta").length;
  expect(played).toBeGreaterThan(0);

  call.provider.ignores = ["response.cancel"];
  call.object.live.host.life.end();
  response.speak("After", 100);
  await call.pass(500);
  expect(call.of("response.output_audio.delta")).toHaveLength(played);
});
