import { on } from "node:events";
import { WebSocket } from "ws";
import { isEvent, type JsonObject, objectOf, parseJson, textOf, type WireEvent } from "../protocol/json.ts";
import { KEY_SUBPROTOCOL_PREFIX, REALTIME_SUBPROTOCOL, RELAY_SUBPROTOCOL } from "../protocol/subprotocols.ts";

/** A check that failed. Its code, the relay's or the doctor's own, selects the remedy. */
export class CheckFailure extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }

  /** From an error object of the relay's or the provider's. */
  static of(error: unknown, otherwise: string): CheckFailure {
    const { code, message } = objectOf(error);
    return new CheckFailure(textOf(code) ?? "unexpected", textOf(message) ?? otherwise);
  }
}

/** What a check saw, or why it does not apply. One that fails throws. */
export type Outcome = { passed: string } | { skipped: string };

export const OTHER_PROMPT =
  "This prompt came from realtime-relay doctor, and the relay should have refused it.";
/** The refusals which mean that the profile does not let a client send this. */
export const CLOSED_EVENT = ["event_not_allowed", "item_not_allowed"];

/** Turns a refusal with one of these codes into `undefined`. */
export function tolerate(codes: string[]): (thrown: unknown) => undefined {
  return (thrown) => {
    if (thrown instanceof CheckFailure && codes.includes(thrown.code)) return undefined;
    throw thrown;
  };
}

export const TEST_MESSAGE = {
  type: "message",
  role: "user",
  content: [{ type: "input_text", text: "This is a connection test. Answer with one word." }],
};

/** The `event_id` of an event whose refusal is of no interest. */
export const IGNORED = "ignored";

/** One connection, made as a browser makes it. */
export class Probe {
  /** Resolves when events can be sent, or when it is clear that they never can. `next` then says why. */
  readonly opened: Promise<void>;
  readonly #socket: WebSocket;
  readonly #timeoutMs: number;
  readonly #frames: AsyncIterator<unknown[]>;

  constructor(url: string, key: string, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    const offers = [REALTIME_SUBPROTOCOL, RELAY_SUBPROTOCOL, KEY_SUBPROTOCOL_PREFIX + key];
    this.#socket = new WebSocket(url, offers, { handshakeTimeout: timeoutMs });
    this.opened = new Promise((resolve) => this.#socket.once("open", resolve).once("close", () => resolve()));
    // An error reaches whoever waits in `next`. This keeps one that comes later from ending the process.
    this.#socket.on("error", () => {});
    this.#frames = on(this.#socket, "message");
    this.#socket.once("close", (code) => {
      this.#socket.emit(
        "error",
        new CheckFailure("socket_failed", `The connection closed with code ${code}.`),
      );
    });
  }

  send(event: JsonObject): void {
    this.#socket.send(JSON.stringify(event));
  }

  /** The next event of one of these types. An `error` event before it is thrown. */
  async next(...types: string[]): Promise<WireEvent> {
    const late = new CheckFailure("timeout", `No ${types[0]} came within ${this.#timeoutMs / 1000} s.`);
    const timer = setTimeout(() => this.#socket.emit("error", late), this.#timeoutMs);
    try {
      for (;;) {
        const { done, value } = await this.#frames.next();
        if (done) throw new Error("The connection has ended.");
        const event = parseJson(String(value[0]));
        if (!isEvent(event)) continue;
        const { event_id, client_event_id } = objectOf(event.error);
        if ((event_id ?? client_event_id) === IGNORED) continue;
        if (event.type === "error") throw CheckFailure.of(event.error, "The relay sent an error.");
        if (types.includes(event.type)) return event;
      }
    } catch (thrown) {
      if (thrown instanceof CheckFailure) throw thrown;
      throw new CheckFailure("socket_failed", thrown instanceof Error ? thrown.message : String(thrown));
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.#socket.close(1000);
    setTimeout(() => this.#socket.terminate(), 1000).unref();
  }
}
