// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids these inside a string.
const CONTROL = /[\0-\x1f]/;

/**
 * The string that starts at `from`, if it is the frame's last member and every string in the frame means just what
 * it spells. V8 runs each of these searches many characters at a time, and one pattern for all three is 20 times slower.
 */
export function closingString(frame: string, from: number): string | undefined {
  const end = frame.length - 2;
  const isLast = frame.indexOf('"', from) === end && frame[end + 1] === "}";
  return isLast && frame.indexOf("\\") < 0 && !CONTROL.test(frame) ? frame.slice(from, end) : undefined;
}

/** As `startsWith`, which V8 runs one character at a time. */
export function hasAt(frame: string, text: string, at = 0): boolean {
  return frame.indexOf(text, at) === at;
}
