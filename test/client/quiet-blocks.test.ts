import { expect, test } from "vitest";
import { type Listener, QuietBlocks } from "../../src/client/quiet-blocks.ts";

const times = (count: number, peak: number): number[] => Array(count).fill(peak);

/** Feeds blocks of 40 ms, each one sample that is its own number. Returns the blocks in each message. */
function messagesOf(peaks: number[], listener: Listener = "waiting") {
  const messages: number[][] = [];
  const blocks = new QuietBlocks((samples) => messages.push([...samples]));
  for (const [index, peak] of peaks.entries()) blocks.add(Float32Array.of(index), { ms: 40, peak }, listener);
  const sent = [...messages];
  blocks.flush();
  expect(messages.flat()).toEqual([...peaks.keys()]);
  return sent.map(({ length }) => length);
}

test("quiet goes in blocks of 400 ms, and the first sound goes at once with all before it", () => {
  expect(messagesOf([...times(32, 0), 0.004]).slice(10)).toEqual([10, 10, 3]);
});

test("speech that the provider has yet to notice goes block by block, and so do its pauses", () => {
  expect(messagesOf([...times(500, 0.03), ...times(10, 0), 0.3])).toEqual(times(511, 1));
});

test("a room's steady noise counts as quiet, and a soft voice over it does not", () => {
  const sizes = messagesOf([...times(300, 0.006), ...times(3, 0.021)]);
  expect(sizes.slice(-12, -3)).toEqual(times(9, 10));
  expect(sizes.slice(-2)).toEqual([1, 1]);
});

test("no quiet is held while the provider hears speech, however soft", () => {
  expect(messagesOf(times(30, 0), "hearing")).toEqual(times(30, 1));
});

test("the middle of speech goes in twos, and neither its start nor the quiet after it waits", () => {
  const word = [0, ...times(6, 0.1)];
  expect(messagesOf([...word, ...word, 0, 0], "hearing")).toEqual([1, 1, 2, 2, 2, 1, 2, 2, 2, 1]);
});

test("a loud room's noise is not held while it may end a turn", () => {
  const sizes = messagesOf([...times(300, 0.05), ...times(4, 0.4), ...times(12, 0.05)], "hearing");
  expect(sizes.slice(-14)).toEqual([2, 2, ...times(12, 1)]);
});

test("nothing is held from a provider that keeps time by its input", () => {
  expect(messagesOf([...times(30, 0), ...times(30, 0.1)], "clocked")).toEqual(times(60, 1));
});
