import {
  entryOf,
  isEvent,
  isObject,
  type JsonObject,
  objectOf,
  parseJson,
  type WireEvent,
} from "../protocol/json.ts";
import { textOfResult, UNREADABLE_RESULT } from "../protocol/result-text.ts";
import { messageOf } from "./errors.ts";
import { type Store, sessionValue } from "./state.ts";
import { isRestart, type Send } from "./transport.ts";
import type { ClientOptions } from "./types.ts";

/** The relay cuts an output to its own limit. This only keeps an endless body from being read. */
const MOST_BODY_BYTES = 1024 * 1024;

/** The calls of one response: how many of ours are unanswered, and whether the follow-up is ours to ask for. */
interface Round {
  responseId: unknown;
  unanswered: number;
  phase: "streaming" | "done" | "not_ours";
}

/** Runs the page's tools, and sends each output and the request for a follow-up. */
export class Tools {
  /** Its `tools` are looked up for each call of one, so a page may replace them at any time. */
  readonly #options: ClientOptions;
  /** On a WebSocket the relay hides its own calls, and merges requests for a follow-up. Over WebRTC it cannot. */
  readonly #isRelayed: boolean;
  readonly #store: Store;
  readonly #send: Send;
  #round: Round | undefined;
  #restarts = 0;

  constructor(options: ClientOptions, store: Store, send: Send) {
    this.#options = options;
    this.#isRelayed = options.transport !== "webrtc";
    this.#store = store;
    this.#send = send;
  }

  readonly runsHere = (name: string): boolean =>
    this.#isRelayed || Object.hasOwn(this.#options.tools ?? {}, name);

  receive(event: WireEvent): void {
    if (event.type === "response.event" && isEvent(event.event)) this.receive(event.event);
    const item = objectOf(event.item);
    const response = objectOf(event.response);
    if (isRestart(event)) this.#restarts++;
    // Only here are a call's arguments known to be whole, and the model's own.
    if (
      event.type === "response.output_item.done" &&
      item.type === "function_call" &&
      item.status === "completed"
    ) {
      if (!this.#round || this.#round.responseId !== event.response_id) {
        this.#round = { responseId: event.response_id, unanswered: 0, phase: "streaming" };
      }
      if (this.runsHere(String(item.name))) void this.#answer(item, this.#round);
      else this.#round.phase = "not_ours";
    }
    const round = this.#round;
    if (event.type === "response.done" && round?.phase === "streaming" && response.id === round.responseId) {
      round.phase = response.status === "completed" ? "done" : "not_ours";
      this.#followUp(round);
    }
  }

  async #answer(call: JsonObject, round: Round): Promise<void> {
    const restarts = this.#restarts;
    round.unanswered++;
    const output = await this.#run(String(call.name), parseJson(String(call.arguments).trim() || "{}"));
    // A restarted relay has told the model that the outcome is unknown, and would refuse a second output.
    if (restarts !== this.#restarts) return;
    const item = { type: "function_call_output", call_id: call.call_id, output };
    round.unanswered--;
    // On Live the relay asks for the follow-up by itself.
    if (sessionValue(this.#store.get(), "type") === "live")
      return this.#send({ type: "response.item.create", item });
    this.#send({ type: "conversation.item.create", item });
    if (this.#isRelayed) this.#send({ type: "response.create" });
    this.#followUp(round);
  }

  #followUp({ phase, unanswered }: Round): void {
    if (this.#isRelayed || phase !== "done" || unanswered > 0) return;
    // The end of the user's turn will start a response anyway.
    if (!this.#store.get().userSpeaking) this.#send({ type: "response.create" });
  }

  async #run(name: string, input: unknown): Promise<string> {
    const refusal = (error: string, message: string): string => JSON.stringify({ error, message });
    const tool = entryOf(this.#options.tools ?? {}, name);
    if (!tool) return refusal("unknown_tool", "This page has no such tool.");
    if (!isObject(input)) return refusal("invalid_arguments", "The arguments are not a JSON object.");
    try {
      const result = await tool(input);
      return await textOfResult(result ?? undefined, MOST_BODY_BYTES).catch(() => UNREADABLE_RESULT);
    } catch (thrown) {
      return refusal("failed", messageOf(thrown));
    }
  }
}
