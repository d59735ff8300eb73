import type { Call } from "../../call/call.ts";
import { stopResponse } from "../../call/commands.ts";
import { foldPlaybackLeft } from "../../call/fold/caller-events.ts";
import type { Caller } from "../../call/ports.ts";
import { FrameGate } from "../../policy/frame-gate.ts";
import { base64Bytes } from "../../protocol/audio.ts";
import type { RelayError } from "../../protocol/errors.ts";
import { objectOf, type WireEvent } from "../../protocol/json.ts";
import type { Peer } from "../../protocol/peer.ts";
import type { RelayEvent } from "../../protocol/relay-events.ts";
import { isSilent } from "../../protocol/silence.ts";
import type { Carrier, CarrierEvent } from "./carrier.ts";
import { Playback, stopBegunReply } from "./playback.ts";
import { checkAnswered, greet, limitWaiting } from "./silence.ts";

const BYTES_PER_MS = 8;

/** The most that silence may keep in the carrier's queue. */
const PADDING_MS = 200;

type Said = Extract<CarrierEvent, { type: "audio" | "key" }>;

/** A phone whose audio passes through the relay, on a carrier's media stream. */
export class StreamCaller implements Caller {
  readonly hearsRelay = true;
  readonly #call: Call;
  readonly #carrier: Carrier;
  readonly #peer: Peer;
  readonly #gate: FrameGate;
  readonly #playback = new Playback();
  /** What the caller has said before the call was ready for it. */
  #early: Said[] | undefined = [];
  #earlyBytes = 0;
  /** The response that the caller has talked over, and those of its items that have been truncated. */
  #cut: { responseId: unknown; itemIds: Set<unknown> } | undefined;
  #hasSaidAll = false;
  /** When the carrier's queue runs out, by the clock. */
  #playsUntil = 0;

  /** The stream has started already. */
  constructor(call: Call, carrier: Carrier, peer: Peer) {
    this.#call = call;
    this.#carrier = carrier;
    this.#peer = peer;
    this.#gate = new FrameGate(call.state.limits);
    limitWaiting(call);
  }

  get backlog(): number {
    return this.#earlyBytes + this.#peer.backlog;
  }

  /** Takes a frame of the carrier's, inside the call's guard. A stream can be told of no refusal, so one ends it. */
  receive(frame: string | ArrayBuffer): void {
    const { life } = this.#call.host;
    const now = life.now();
    const event = this.#carrier.read(this.#gate.admit(frame, now));
    if (event.type === "audio" || event.type === "key") {
      if (event.type === "key") this.#gate.count(now);
      this.#take(event, now);
    } else if (event.type === "played") {
      if (this.#playback.played(event.mark, now))
        foldPlaybackLeft(this.#call.state, this.#playback.queuedMs, now);
      // Something may be waiting for the line to be quiet.
      if (!this.#playback.isPlaying) this.#call.run(() => this.#endIfHeard());
    } else if (event.type === "stop") life.end();
  }

  greet(): void {}

  listen(): void {
    const [early, now] = [this.#early ?? [], this.#call.host.life.now()];
    this.#early = undefined;
    this.#earlyBytes = 0;
    for (const event of early) this.#take(event, now);
    greet(this.#call);
  }

  show(event: WireEvent): void {
    if (event.type === "input_audio_buffer.speech_started" && this.#mayInterrupt) this.#interrupt();
    else if (event.type === "response.created") this.#yieldToSpeech();
    else if (event.type === "response.done") checkAnswered(this.#call.state, event);
  }

  play({ response_id, item_id = this.#call.state.spokenItemId, delta }: WireEvent): void {
    if (typeof delta !== "string" || !delta) return;
    if (this.#cut && this.#cut.responseId === response_id) {
      if (!this.#cut.itemIds.has(item_id)) this.#call.run(() => this.#truncate(item_id, 0));
      return;
    }
    const [{ now }, ms] = [this.#call.state, base64Bytes(delta) / BYTES_PER_MS];
    // Silence between replies is nothing that anyone waits to hear, and in a queue it would only delay the next.
    const isPadding = item_id === undefined && isSilent({ type: "audio/pcmu" }, delta);
    if (isPadding && this.#playsUntil - now > PADDING_MS) return;
    this.#playsUntil = Math.max(this.#playsUntil, now) + ms;
    this.#peer.send(this.#carrier.play(delta));
    if (!isPadding) this.#peer.send(this.#carrier.mark(this.#playback.sent(item_id, ms, now)));
  }

  announce(event: RelayEvent): void {
    if (event.type === "relay.guardrail.blocked" && event.stage === "output") this.#interrupt(event.item_id);
    else if (event.type === "relay.session.ending") {
      this.#hasSaidAll = true;
      this.#endIfHeard();
    }
  }

  send(): void {}

  /** A reply that will not come would leave the line silent. */
  refuse(error: RelayError): void {
    throw error;
  }

  close(error: RelayError | undefined): void {
    this.#early?.splice(0);
    this.#peer.close(error);
  }

  get #mayInterrupt(): boolean {
    const { plan, ending } = this.#call.state;
    return !ending && objectOf(plan.settings.get("audio.input.turn_detection")).interrupt_response !== false;
  }

  #take(event: Said, now: number): void {
    const call = this.#call;
    const bytes = event.type === "audio" ? event.audio.length : 1;
    if (this.#early) {
      this.#early.push(event);
      this.#earlyBytes += bytes;
    } else if (event.type === "key") call.run(() => call.press(event.key));
    else {
      const [type, { audio }] = [call.state.plan.kind.audioInput, event];
      call.audioFromCaller({ type, audio }, `{"type":"${type}","audio":"${audio}"}`, now);
    }
    call.memory.grew(bytes);
  }

  /** Stops the audio, and has the model forget what was not heard. A `blocked` item is deleted whole instead. */
  #interrupt(blocked?: unknown): void {
    const { activeResponse, now } = this.#call.state;
    if (blocked !== undefined && !this.#playback.holds(blocked)) return;
    if (this.#playback.isPlaying) this.#peer.send(this.#carrier.clear());
    const growing = activeResponse?.outputs.findLast(({ isDone }) => !isDone)?.item.id;
    const itemIds = this.#cut?.responseId === activeResponse?.id ? this.#cut?.itemIds : undefined;
    if (blocked === undefined || stopBegunReply(this.#call.state))
      this.#cut = activeResponse && { responseId: activeResponse.id, itemIds: itemIds ?? new Set() };
    for (const [itemId, ms] of this.#playback.interrupt(now, growing))
      if (itemId !== blocked) this.#truncate(itemId, ms);
    foldPlaybackLeft(this.#call.state, 0);
    this.#playsUntil = 0;
  }

  /** The caller may have spoken again while the request was on its way, and the provider does not notice that. */
  #yieldToSpeech(): void {
    const { state } = this.#call;
    const { activeResponse, speech, now } = state;
    if (
      !activeResponse ||
      speech.phase !== "speaking" ||
      speech.holdsFloorUntil <= now ||
      !this.#mayInterrupt
    )
      return;
    stopResponse(state, activeResponse, "cancelled");
    this.#interrupt();
  }

  #truncate(itemId: unknown, ms: number): void {
    this.#cut?.itemIds.add(itemId);
    const { visibility, plan } = this.#call.state;
    if (visibility.isBlocked(itemId) || !plan.kind.clientEvents.includes("conversation.item.truncate"))
      return;
    const at = { item_id: String(itemId), content_index: 0, audio_end_ms: Math.floor(ms) };
    this.#call.fromCaller({ type: "conversation.item.truncate", ...at }, 0);
  }

  #endIfHeard(): void {
    if (this.#hasSaidAll && !this.#playback.isPlaying)
      this.#call.run(() => this.#call.toRelay({ type: "relay.playback.finished" }));
  }
}
