// Nearly all that a provider sends is audio in one fixed spelling. Reading that in place spares a copy of it.
import { REPLY_AUDIO } from "../protocol/audio.ts";
import { isEvent, type JsonObject, objectOf, parseJson } from "../protocol/json.ts";

const HEAD = `{"type":"${REPLY_AUDIO}","event_id":"`;
const LIVE_DELTA = "session.output_audio.delta";
const LIVE_HEAD = `{"type":"${LIVE_DELTA}","delta":"`;

// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids these inside a string.
const CONTROL = /[\0-\x1f]/;

/**
 * The string that starts at `from`, if it is the frame's last member and every string in the frame means just what
 * it spells. V8 runs each of these searches many characters at a time, and one pattern for all three is 20 times slower.
 */
function closingString(frame: string, from: number): string | undefined {
  const end = frame.length - 2;
  const isLast = frame.indexOf('"', from) === end && frame[end + 1] === "}";
  return isLast && frame.indexOf("\\") < 0 && !CONTROL.test(frame) ? frame.slice(from, end) : undefined;
}

/** As `startsWith`, which V8 runs one character at a time. */
function hasAt(frame: string, text: string, at = 0): boolean {
  return frame.indexOf(text, at) === at;
}

/** Reads one connection's frames as `parseJson` would. Of an item's audio deltas, only the first is parsed. */
export class ProviderFrames {
  /** What the item's deltas spell between their id and their audio, and the event with neither. */
  #item: { place: string; blank: JsonObject } | undefined;

  read(frame: string): unknown {
    const plain = hasAt(frame, HEAD) ? this.#delta(frame) : liveDelta(frame);
    if (plain) return plain;
    const event = parseJson(frame);
    if (isEvent(event) && event.type === REPLY_AUDIO && event.item_id !== this.#item?.blank.item_id) {
      const { response_id, item_id, output_index, content_index } = event;
      const members = JSON.stringify({ response_id, item_id, output_index, content_index, delta: "" });
      const place = `",${members.slice(1, -2)}`;
      this.#item = { place, blank: objectOf(parseJson(`${HEAD}${place}"}`)) };
    }
    return event;
  }

  #delta(frame: string): JsonObject | undefined {
    const idEnd = frame.indexOf('"', HEAD.length);
    if (!this.#item || !hasAt(frame, this.#item.place, idEnd)) return undefined;
    const delta = closingString(frame, idEnd + this.#item.place.length);
    return delta ? { ...this.#item.blank, event_id: frame.slice(HEAD.length, idEnd), delta } : undefined;
  }
}

function liveDelta(frame: string): JsonObject | undefined {
  const delta = hasAt(frame, LIVE_HEAD) && closingString(frame, LIVE_HEAD.length);
  return delta ? { type: LIVE_DELTA, delta } : undefined;
}
