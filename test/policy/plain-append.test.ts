import * as fc from "fast-check";
import { expect, test } from "vitest";
import { planSession } from "../../src/config/plan.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { plainAppends } from "../../src/policy/plain-append.ts";
import { BETA } from "../../src/protocol/beta.ts";
import { GA } from "../../src/protocol/dialect.ts";
import { seeded, startCall } from "../support/pure-call.ts";

const TYPE = "input_audio_buffer.append";
const audio = { input: { transcription: { model: "gpt-transcribe" } } };
const session = { type: "realtime", model: "gpt-realtime-2.1", audio };
const translation = { session: { type: "translation", model: "gpt-realtime-translate" } };

const profiles = fc.constantFrom(
  { session },
  { session, limits: { sessionUsd: 0.000_000_3 } },
  { session, limits: { jsonValues: 1 } },
  { session, limits: { jsonValues: 2, jsonDepth: 1, eventsPerMinute: 1 } },
  { session, client: { events: ["response.create"] } },
  { session: { type: "transcription", audio } },
  translation,
);

const oddity = fc.constantFrom(
  ...['"', "\\", '\\"', "\\\\", "\\/", "\\u0041", "\\u0022", "\n", "\0", "\u2028", "é", "😀", "}", '"}', " "],
  '","type":"session.update","session":{"instructions":"mine"},"x":"',
  '","audio":"',
  '","event_id":"mine',
  '"}{"type":"response.create',
  ',"type":"response.create"',
  ',"__proto__":{}',
);

const plain = fc
  .tuple(fc.constantFrom(TYPE, TYPE, `session.${TYPE}`), fc.base64String({ maxLength: 200, size: "max" }))
  .map(([type, audio]) => JSON.stringify({ type, audio }));

/** Counted from the end, where the audio and the closing marks are, and reaching back into the head. */
const damaged = fc
  .tuple(plain, fc.oneof(fc.nat(4), fc.nat(250)), fc.nat(2), fc.oneof(oddity, fc.constant("")))
  .map(([frame, back, cut, text]) => {
    const at = Math.max(0, frame.length - back);
    return frame.slice(0, at) + text + frame.slice(at + cut);
  });

const readerFor = (profile) =>
  plainAppends(planSession(resolveConfig({ profiles: { default: profile } }).profiles.get("default"), {}));

test("a frame that takes the short way is exactly the spelling of the event that it is taken for", async () => {
  const read = readerFor({ session });
  let taken = 0;
  await fc.assert(
    fc.property(fc.oneof(plain, damaged, damaged), (frame) => {
      const event = read(frame);
      if (!event) return;
      taken++;
      expect(JSON.stringify({ type: TYPE, audio: event.audio })).toBe(frame);
      expect(event).toEqual(JSON.parse(frame));
    }),
    seeded(5000),
  );
  expect(taken).toBeGreaterThan(0);
});

test("a translation's appends take the short way too", () => {
  const event = { type: `session.${TYPE}`, audio: "AAAA" };
  expect(readerFor(translation)(JSON.stringify(event))).toEqual(event);
});

test("a call forwards, refuses, charges and ends the same whichever way its frames take", async () => {
  async function outcome(profile, dialect, frames: string[]) {
    const call = await startCall(profile, { dialect });
    call.fromClient(...frames);
    const forwarded = [...call.toUpstream];
    call.clock.pass(5000);
    const told = call.toClient.map(({ type, error, cost_usd }) => ({ type, error, cost_usd }));
    const { ended } = call.life;
    call.life.end();
    return { forwarded, told, ended };
  }
  const frames = fc.array(fc.oneof(plain, damaged), { minLength: 1, maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(profiles, fc.constantFrom(GA, BETA), frames, async (profile, dialect, frames) => {
      // A space in front means nothing in JSON, and sends a frame the long way.
      const spaced = frames.map((frame) => ` ${frame}`);
      expect(await outcome(profile, dialect, frames)).toEqual(await outcome(profile, dialect, spaced));
    }),
    seeded(250),
  );
});
