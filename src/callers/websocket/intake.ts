import type { Call } from "../../call/call.ts";
import { foldUndeliveredOutput } from "../../call/fold/caller-events.ts";
import { FrameGate, peekId } from "../../policy/frame-gate.ts";
import { InboundPolicy } from "../../policy/inbound.ts";
import { LiveInboundPolicy } from "../../policy/live/inbound.ts";
import { plainAppends } from "../../policy/plain-append.ts";
import { isAudioInput } from "../../protocol/audio.ts";
import { readRelayEvent } from "../../protocol/client-events.ts";
import { RelayError } from "../../protocol/errors.ts";
import { objectOf, textOf, type WireEvent } from "../../protocol/json.ts";
import { utf8Length } from "../../protocol/utf8.ts";
import type { ClientOptions } from "./client-connection.ts";

/** The most paths that one `relay.fields.stripped` lists. */
const LISTED_FIELDS = 64;

const LARGE_BYTES = 64 * 1024;

/** What a client sends by itself, because an item was transcribed or interrupted. */
const REFLEXES = /^conversation\.item\.(retrieve|truncate)$/;

/** Turns a client's frames into admitted events, and whatever is thrown about one into its refusal. */
export class Intake {
  readonly gate: FrameGate;
  /** The size of the frames that came before the call was ready for them. */
  earlyBytes = 0;
  readonly #call: Call;
  readonly #options: ClientOptions;
  readonly #policy: InboundPolicy | LiveInboundPolicy;
  readonly #readAppend: ReturnType<typeof plainAppends>;
  readonly #onPong: (received: number) => void;
  #early: { frame: string; at: number }[] | undefined = [];
  /** Set until a Live client has sent its `session.start`, which the provider's session is opened with. */
  #start: PromiseWithResolvers<string | undefined> | undefined;
  /** Resolves with the id of that event. */
  readonly started: Promise<string | undefined> | undefined;

  constructor(call: Call, options: ClientOptions, onPong: (received: number) => void) {
    const { plan, settings, visibility, limits } = call.state;
    this.gate = new FrameGate(limits);
    this.#call = call;
    this.#options = options;
    const isLive = plan.kind.name === "live";
    this.#start = isLive && !call.host.restarted ? Promise.withResolvers() : undefined;
    this.started = this.#start?.promise;
    this.#policy = isLive
      ? new LiveInboundPolicy(plan, settings, !this.#start)
      : new InboundPolicy(plan, settings, visibility, () => call.state.openToolCalls.size > 0);
    this.#readAppend = plainAppends(plan);
    this.#onPong = onPong;
  }

  receive(data: string | ArrayBuffer, audio?: string): void {
    const now = this.#call.host.life.now();
    let frame: string;
    let bytes: number;
    try {
      frame = this.gate.admit(data, now);
      bytes = this.#weigh(frame);
    } catch (thrown) {
      this.#call.run(() => this.#refuse(thrown, data));
      return;
    }
    if (!this.#early || this.#start) this.#handle(frame, now, audio);
    else {
      this.#early.push({ frame, at: now });
      this.earlyBytes += bytes;
    }
    this.#call.memory.grew(bytes);
  }

  /** Lets the early frames through, and every later one at once. */
  open(): void {
    const { life } = this.#call.host;
    const early = this.#early ?? [];
    this.#early = undefined;
    this.earlyBytes = 0;
    for (const { frame, at } of early) if (!life.ended) this.#handle(frame, life.now(), undefined, at);
  }

  close(): void {
    this.#early?.splice(0);
  }

  /** A photo too many is refused, and the call goes on. Audio is a stream, from which no frame can be left out. */
  #weigh(frame: string): number {
    if (frame.length < LARGE_BYTES || isAudioInput(peekId(frame, "type") ?? "")) return frame.length;
    const bytes = utf8Length(frame);
    const refusal = this.#call.memory.refusalOf(bytes);
    if (refusal) throw refusal;
    return bytes;
  }

  #tellStripped(fields: string[], clientEventId: string | undefined): void {
    const { caller, host } = this.#call;
    caller.announce({ type: "relay.fields.stripped", client_event_id: clientEventId ?? null, fields });
    const message =
      "These were left out. To allow one, add it to client.fields, or for tools set client.tools.";
    host.log("fields.stripped", { fields: fields.join(", ") }, { message, isForDebugging: true });
  }

  #handle(frame: string, now: number, audio?: string, arrivedAt = now): void {
    const append = !this.#start && this.#readAppend(frame, audio);
    if (append) {
      this.#call.audioFromCaller(append, frame, now);
      return;
    }
    this.#call.run(() => {
      let event: WireEvent | undefined;
      try {
        event = this.gate.parse(frame, now);
        this.#admit(event, frame.length, arrivedAt);
      } catch (thrown) {
        this.#refuse(thrown, frame, event);
      }
    });
  }

  #admit(input: WireEvent, bytes: number, arrivedAt: number): void {
    const { hearsRelay, dialect } = this.#options;
    const { state } = this.#call;
    const own = hearsRelay ? readRelayEvent(input) : undefined;
    if (own?.type === "relay.pong") this.#onPong(own.received);
    else if (own) this.#call.toRelay(own);
    // A reflex may cross the deletion of a blocked item, and an error for it would crash a stock client.
    else if (!REFLEXES.test(input.type) || !state.visibility.isBlocked(input.item_id)) {
      const { event, stripped } = this.#policy.admit(dialect.inbound(input));
      const fields = stripped?.slice(0, LISTED_FIELDS);
      if (fields?.length) this.#tellStripped(fields, event.event_id);
      this.#call.fromCaller(event, bytes, arrivedAt);
      this.#start?.resolve(event.event_id);
      this.#start = undefined;
    }
  }

  /** `event` is the frame's content, if it could be parsed. */
  #refuse(thrown: unknown, frame: string | ArrayBuffer, event?: WireEvent): void {
    if (!(thrown instanceof RelayError)) throw thrown;
    const { state, caller } = this.#call;
    caller.refuse(thrown, event ? textOf(event.event_id)?.slice(0, 512) : peekId(frame, "event_id"));
    foldUndeliveredOutput(state, event ? objectOf(event.item).call_id : peekId(frame, "call_id"));
  }
}
