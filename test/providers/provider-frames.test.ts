import * as fc from "fast-check";
import { expect, test, vi } from "vitest";
import { parseJson } from "../../src/protocol/json.ts";
import { ProviderFrames } from "../../src/providers/provider-frames.ts";
import { seeded } from "../support/pure-call.ts";

const place = { response_id: "resp_1", item_id: "item_1", output_index: 0, content_index: 0 };

const deltaAt = (place: object, delta: string): string =>
  JSON.stringify({ type: "response.output_audio.delta", event_id: "event_1", ...place, delta });

const liveDelta = (delta: string): string => JSON.stringify({ type: "session.output_audio.delta", delta });

const places = fc.constantFrom(
  ...[place, place, place],
  { ...place, item_id: "item_2" },
  { ...place, content_index: 1 },
  { ...place, response_id: 'resp_"1' },
  { ...place, response_id: { id: "resp_1" }, output_index: null },
  { ...place, obfuscation: "x" },
  { item_id: "item_3" },
);

const audio = fc.base64String({ maxLength: 100, size: "max" });
const plain = fc.oneof(
  { arbitrary: fc.tuple(places, audio).map(([place, audio]) => deltaAt(place, audio)), weight: 4 },
  { arbitrary: audio.map(liveDelta), weight: 1 },
);

const oddity = fc.constantFrom(
  ...[
    "",
    '"',
    "\\",
    '\\"',
    "\\\\",
    "\\/",
    "\\u0041",
    "\n",
    "\0",
    "\x1f",
    "\x7f",
    "é",
    "😀",
    "}",
    '"}',
    " ",
    "-",
  ],
  '","type":"session.updated","x":"',
  '","item_id":"hidden',
  '","delta":"',
  '"}{"type":"error',
);

const damaged = fc
  .tuple(plain, fc.oneof(fc.nat(4), fc.nat(260)), fc.nat(2), oddity)
  .map(([frame, back, cut, text]) => {
    const at = Math.max(0, frame.length - back);
    return frame.slice(0, at) + text + frame.slice(at + cut);
  });

test("each frame means what parsing it would give, whatever came before it", async () => {
  await fc.assert(
    fc.property(fc.array(fc.oneof(plain, damaged), { minLength: 6, maxLength: 12 }), (frames) => {
      const reader = new ProviderFrames();
      expect(frames.map((frame) => reader.read(frame))).toStrictEqual(frames.map(parseJson));
    }),
    seeded(1000),
  );
});

test("an item's later deltas, and all of Live's, are not parsed", () => {
  const reader = new ProviderFrames();
  for (const item_id of ["item_1", "item_2"]) {
    reader.read(deltaAt({ ...place, item_id }, "AAAA"));
    using parse = vi.spyOn(JSON, "parse");
    expect(reader.read(deltaAt({ ...place, item_id }, "BBBB"))).toMatchObject({ item_id, delta: "BBBB" });
    expect(reader.read(liveDelta("CCCC"))).toMatchObject({ delta: "CCCC" });
    expect(parse).not.toHaveBeenCalled();
  }
});
