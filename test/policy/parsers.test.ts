import * as fc from "fast-check";
import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../../src/config/limits.ts";
import { planSession } from "../../src/config/plan.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { issueKey, issueResumeKey, openKey } from "../../src/keys/grant.ts";
import { seal } from "../../src/keys/seal.ts";
import { FrameGate } from "../../src/policy/frame-gate.ts";
import { InboundPolicy } from "../../src/policy/inbound.ts";
import { Settings } from "../../src/policy/settings.ts";
import { Visibility } from "../../src/policy/visibility.ts";
import { BETA } from "../../src/protocol/beta.ts";
import { BETA_FIELDS } from "../../src/protocol/beta-fields.ts";
import { CLIENT_EVENTS, readRelayEvent } from "../../src/protocol/client-events.ts";
import { GA } from "../../src/protocol/dialect.ts";
import { RelayError } from "../../src/protocol/errors.ts";
import { readHandshake, receivedBy } from "../../src/session/handshake.ts";
import { readOffer } from "../../src/session/offer.ts";
import config from "../support/config.ts";
import { create, toolOutput, update, userText } from "../support/events.ts";
import { seeded } from "../support/pure-call.ts";
import { RELAY_KEY } from "../support/secrets.ts";
import { OFFER } from "../support/webrtc.ts";

/** Counts how inputs fare, since a parser that refused them all would pass every property here. */
function outcomes() {
  const seen = { passed: 0, refused: 0 };
  return {
    /** Returns nothing for a refusal. Any other exception fails the test. */
    async of<T>(parse: () => T | Promise<T>): Promise<T | undefined> {
      try {
        const parsed = await parse();
        seen.passed++;
        return parsed;
      } catch (thrown) {
        if (!(thrown instanceof RelayError)) throw thrown;
        seen.refused++;
        return undefined;
      }
    },
    expectBoth: () => expect(Math.min(seen.passed, seen.refused)).toBeGreaterThan(5),
  };
}

const scraps = fc.oneof(
  fc.string({ unit: "binary", maxLength: 3 }),
  fc.constantFrom(...'"\\{}[],:.= \0', "\r\n", "--", "\ud800"),
);

/** Up to two stretches of the text are replaced. */
const damaged = (texts: fc.Arbitrary<string>) =>
  fc
    .tuple(texts, fc.array(fc.tuple(fc.noBias(fc.nat()), fc.nat(4), scraps), { maxLength: 2 }))
    .map(([whole, edits]) =>
      edits.reduce((text, [place, length, scrap]) => {
        const at = place % (text.length + 1);
        return text.slice(0, at) + scrap + text.slice(at + length);
      }, whole),
    );

const STRAY = "stray_field";
const names = fc.constantFrom(
  STRAY,
  "__proto__",
  "constructor",
  "toString",
  "type",
  "audio",
  "instructions",
  "tools",
  "input",
  "content",
  ...Object.keys(BETA_FIELDS),
);
const values = fc.oneof(
  fc.jsonValue({ maxDepth: 1 }),
  fc.constantFrom("constructor", "audio", "pcm16", [], [null], { toString: 1 }, { [STRAY]: 1 }),
);

function objectsIn(value: unknown): object[] {
  return value && typeof value === "object" ? [value, ...Object.values(value).flatMap(objectsIn)] : [];
}

/** A good event with members replaced or added at any depth, so that it gets past the first check. */
const mutated = (events: object[]) =>
  fc
    .tuple(
      fc.constantFrom(...events),
      fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(), names), values), { maxLength: 3 }),
    )
    .map(([good, edits]) => {
      const event = JSON.parse(JSON.stringify(good));
      for (const [place, name, value] of edits) {
        const objects = objectsIn(event);
        const object = objects[place % objects.length];
        const keys = Object.keys(object);
        const key = typeof name === "string" ? name : (keys[name % keys.length] ?? "0");
        Object.defineProperty(object, key, {
          value: structuredClone(value),
          enumerable: true,
          configurable: true,
        });
      }
      return JSON.stringify(event);
    });

const GA_EVENTS = [
  userText("Hello"),
  toolOutput("call_1"),
  create({ output_modalities: ["text"], metadata: { topic: "x" } }),
  update({
    audio: {
      input: { turn_detection: { type: "server_vad", threshold: 0.5 } },
      output: { format: { type: "audio/pcmu" }, speed: 1 },
    },
  }),
  { type: "input_audio_buffer.append", event_id: "event_1", audio: "AAAA" },
  { type: "conversation.item.truncate", item_id: "item_1", content_index: 0, audio_end_ms: 5 },
  { type: "relay.pong", received: 3 },
];

const flat = {
  modalities: ["text", "audio"],
  voice: "alloy",
  output_audio_format: "g711_ulaw",
  temperature: 1,
};
const BETA_EVENTS = [
  { type: "session.update", session: { ...flat, turn_detection: { threshold: 0.5 }, tool_choice: "add" } },
  { type: "transcription_session.update", session: { input_audio_transcription: { model: "whisper-1" } } },
  create(flat),
  create({ input: [userText("Hello").item] }),
  {
    type: "conversation.item.create",
    item: { type: "message", role: "assistant", content: [{ type: "text", text: "Hi" }] },
  },
  userText("Hello"),
];

const plan = planSession(resolveConfig(config).profiles.get("default"), {});

test.each([
  ["GA", GA, GA_EVENTS],
  ["beta", BETA, BETA_EVENTS],
])(
  "a %s frame is refused, or comes out as an event with only what a client may set",
  async (_, dialect, events) => {
    const fared = outcomes();
    const frames = fc.oneof({ arbitrary: mutated(events), weight: 3 }, damaged(mutated(events)));
    const check = async (frame: string) => {
      const [gate, settings] = [new FrameGate(DEFAULT_LIMITS), new Settings(plan)];
      const policy = new InboundPolicy(plan, settings, new Visibility(plan, () => false));
      const event = await fared.of(() => {
        const input = gate.parse(gate.admit(frame, 0), 0);
        return readRelayEvent(input) ?? policy.admit(dialect.inbound(input)).event;
      });
      if (!event) return;
      if (event.type === "relay.pong")
        return void expect(Number.isSafeInteger(event.received) && event.received >= 0).toBe(true);
      expect(CLIENT_EVENTS[event.type].safeParse(event).success).toBe(true);
      const { metadata: _metadata, ...fields } = event.session ?? event.response ?? {};
      expect(["type", "audio", "output_modalities"]).toEqual(expect.arrayContaining(Object.keys(fields)));
      const keys = objectsIn([fields, event.item]).flatMap(Object.keys);
      expect(keys.filter((key) => [STRAY, "__proto__", "constructor", "toString"].includes(key))).toEqual([]);
      expect([undefined, "user"]).toContain(event.item?.role);
    };
    await fc.assert(fc.asyncProperty(frames, check), seeded(1000));
    fared.expectBoth();
    expect(Object.keys(Object.prototype)).toEqual([]);
  },
);

test("the beta dialect can spell whatever a provider sends", async () => {
  const session = {
    type: "realtime",
    id: "sess_1",
    output_modalities: ["audio"],
    audio: { input: { format: { type: "audio/pcm" } } },
  };
  const events = [
    { type: "session.created", session },
    { type: "response.done", response: { ...session, output: [userText("Hello").item] } },
    { type: "error", error: { param: "session.audio.output.voice" } },
  ];
  const check = (frame: string) => {
    const event = JSON.parse(frame);
    fc.pre(typeof event.type === "string");
    for (const { type } of BETA.outbound(event)) expect(type).toBeTypeOf("string");
  };
  await fc.assert(fc.property(mutated(events), check), seeded(300));
});

const grant = { objectId: "a1", profile: "default", expiresAt: 2000, terms: { user: "ada" } };

test("a key or a resume key that has been changed is refused, or grants exactly what it did", async () => {
  const fared = outcomes();
  const keys = [await issueKey(grant, RELAY_KEY, undefined), await issueResumeKey(grant, RELAY_KEY, 2000)];
  const grants = await Promise.all(keys.map((key) => openKey(key, [RELAY_KEY], 0)));
  const spliced = fc.nat(4).map((at) => keys[0].split(".").with(at, keys[1].split(".")[at]).join("."));
  const check = async (key: string) => {
    const opened = await fared.of(() => openKey(key, [RELAY_KEY], 0));
    if (opened) expect(grants).toContainEqual(opened);
  };
  await fc.assert(
    fc.asyncProperty(fc.oneof(damaged(fc.constantFrom(...keys)), spliced, fc.string()), check),
    seeded(300),
  );
  fared.expectBoth();
});

test("a key that is well sealed around the wrong contents grants nothing malformed", async () => {
  const fared = outcomes();
  const check = async (text: string) => {
    const key = `ek_${await seal(JSON.parse(text), RELAY_KEY)}`;
    const opened = await fared.of(() => openKey(key, [RELAY_KEY], 0));
    if (!opened) return;
    const { objectId, profile, expiresAt, resume } = opened;
    expect([typeof objectId, typeof profile, expiresAt > 0, Number.isInteger(resume) && resume > 0]).toEqual([
      "string",
      "string",
      true,
      true,
    ]);
    expect(opened).not.toHaveProperty(STRAY);
  };
  await fc.assert(fc.asyncProperty(mutated([{ v: 1, ...grant, resume: 1 }]), check), seeded(150));
  fared.expectBoth();
});

test("a handshake's key is never among its offers, and its count is a whole number", async () => {
  const fared = outcomes();
  const offers = damaged(
    fc.constant("realtime, relay.v1, openai-insecure-api-key.ek_1, relay.binary-audio.v1"),
  );
  const check = async (offered: string, count: string) => {
    const headers = { "Sec-WebSocket-Protocol": offered.replace(/[^ -~]/g, "") };
    const request = new Request(`http://relay.test/?${new URLSearchParams({ received: count })}`, {
      headers,
    });
    const { offers, binaryAudio, hearsRelay } = readHandshake(request);
    expect([
      offers.some((offer) => offer.startsWith("openai-insecure-api-key.")),
      binaryAudio && !hearsRelay,
    ]).toEqual([false, false]);
    const received = (await fared.of(() => receivedBy(request))) ?? 0;
    expect(Number.isSafeInteger(received) && received >= 0).toBe(true);
  };
  await fc.assert(
    fc.asyncProperty(offers, damaged(fc.oneof(fc.nat(), fc.double()).map(String)), check),
    seeded(200),
  );
  fared.expectBoth();
});

test("a multipart offer is refused, or gives SDP and nothing of a whole session part", async () => {
  const fared = outcomes();
  const part = (name: string, more: string, body: string) =>
    `--edge\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${body}\r\n`;
  const session = part("session", "", '{"instructions":"Mine."}');
  const sdp = fc
    .constantFrom("", '; filename="offer.sdp"')
    .map((more) => part("sdp", more, OFFER.slice(0, 40)));
  const bodies = damaged(fc.array(sdp, { maxLength: 2 }).map((parts) => `${parts.join("")}--edge--\r\n`));
  const types = fc.oneof(
    fc.constant("multipart/form-data; boundary=edge"),
    damaged(fc.constant('Multipart/Form-Data; boundary="edge"')),
  );
  const check = async (body: string, type: string) => {
    const headers = { "Content-Type": type.replace(/[^ -~]/g, "") };
    const offer = await fared.of(() =>
      readOffer(new Request("http://relay.test/", { method: "POST", headers, body: session + body })),
    );
    if (offer !== undefined)
      expect([/^v=0\r?\n/.test(offer), offer.includes("Mine.")]).toEqual([true, false]);
  };
  await fc.assert(fc.asyncProperty(bodies, types, check), seeded(300));
  fared.expectBoth();
});
