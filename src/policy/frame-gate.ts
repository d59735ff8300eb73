import { type Limits, nameLimit } from "../config/limits.ts";
import { isAudioInput } from "../protocol/audio.ts";
import { RelayError } from "../protocol/errors.ts";
import { isEvent, type WireEvent } from "../protocol/json.ts";
import { exceeds } from "../protocol/utf8.ts";
import { parseBounded } from "./json-bounds.ts";

const MINUTE_MS = 60_000;

/** So that a flood of tiny frames runs out of bytes too. */
const SMALLEST_FRAME_COST = 1024;

/** A token bucket that holds a minute's worth, so that a file may be sent in one burst. */
class Allowance {
  readonly #perMinute: number;
  #left = 0;
  #at = 0;

  constructor(perMinute: number) {
    this.#perMinute = perMinute;
    this.#left = perMinute;
  }

  take(amount: number, now: number): boolean {
    const earned = (Math.max(0, now - this.#at) * this.#perMinute) / MINUTE_MS;
    this.#left = Math.min(this.#perMinute, this.#left + earned);
    this.#at = now;
    if (amount > this.#left) return false;
    this.#left -= amount;
    return true;
  }
}

/** Holds a client's frames to the limits of size, nesting and rate. */
export class FrameGate {
  readonly #limits: Limits;
  readonly #bytes: Allowance;
  readonly #events: Allowance;
  readonly #refusals: Allowance;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#bytes = new Allowance(limits.bytesPerMinute);
    this.#events = new Allowance(limits.eventsPerMinute);
    this.#refusals = new Allowance(limits.refusalsPerMinute);
  }

  /** The checks that need no parsing. They run as a frame arrives, even if it must then wait. */
  admit(frame: string | ArrayBuffer, now: number): string {
    if (typeof frame !== "string") {
      throw new RelayError("binary_frame", "Send events as JSON in text frames, with audio in base64.");
    }
    if (exceeds(frame, this.#limits.frameBytes)) {
      throw new RelayError("too_large", `The frame is over ${nameLimit(this.#limits, "frameBytes")}.`);
    }
    if (!this.#bytes.take(Math.max(frame.length, SMALLEST_FRAME_COST), now))
      throw this.#tooFast("bytesPerMinute");
    return frame;
  }

  parse(frame: string, now: number): WireEvent {
    const event = parseBounded(frame, this.#limits);
    if (!isEvent(event))
      throw new RelayError("invalid_value", "An event is an object with a 'type'.", "type");
    if (!isAudioInput(event.type)) this.count(now);
    return event;
  }

  /** Counts one event that is not audio. */
  count(now: number): void {
    if (!this.#events.take(1, now)) throw this.#tooFast("eventsPerMinute");
  }

  /** Counts a refusal. Once they are a flood, returns the error that ends the call. */
  refused(error: RelayError, now: number): RelayError | undefined {
    if (this.#refusals.take(1, now)) return undefined;
    if (error.code === "rate_limit_exceeded") return error;
    const limit = nameLimit(this.#limits, "refusalsPerMinute");
    return new RelayError("too_many_refusals", `More frames were refused than ${limit} allows.`);
  }

  #tooFast(name: keyof Limits): RelayError {
    return new RelayError("rate_limit_exceeded", `Sending faster than ${nameLimit(this.#limits, name)}.`);
  }
}

const field = (name: string): RegExp => new RegExp(String.raw`"${name}"\s*:\s*"([^"\\]{1,512})"`);
const IDS = { type: field("type"), event_id: field("event_id"), call_id: field("call_id") };

/** Finds an id in a frame that was not parsed. Serialisers put it near one end or the other. */
export function peekId(frame: string | ArrayBuffer, name: keyof typeof IDS): string | undefined {
  if (typeof frame !== "string") return undefined;
  return IDS[name].exec(`${frame.slice(0, 1024)}\\${frame.slice(-1024)}`)?.[1];
}
