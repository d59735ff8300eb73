import type { Call } from "../../call/call.ts";
import { nameLimit } from "../../config/limits.ts";
import { base64Bytes, isAudioOutput } from "../../protocol/audio.ts";
import { appendFrame, BinaryDeltas } from "../../protocol/binary-audio.ts";
import { Pause, withDeadline } from "../../protocol/clock.ts";
import type { Dialect } from "../../protocol/dialect.ts";
import { errorEvent, RelayError, stamped } from "../../protocol/errors.ts";
import type { WireEvent } from "../../protocol/json.ts";
import { type Peer, type PeerEvents, stallWatch } from "../../protocol/peer.ts";
import type { RelayEvent } from "../../protocol/relay-events.ts";
import { PacedPeer } from "./paced-peer.ts";
import { redactAgain } from "./redact-again.ts";
import { type Frame, ResendBuffer, type Unsent } from "./resend-buffer.ts";

const TICK_MS = 10_000;

/** A client that answers pings is taken to have dropped when it has missed this many. */
const MISSED_PINGS = 3;

/** How long such a client has to answer, when its user wants its place for another call. */
const PROBE_MS = 2000;

/** A ping also goes out after this many bytes, so that a reply is not kept for longer than it takes to arrive. */
const PING_BYTES = 256 * 1024;

/** For a client that answers no pings, a frame is taken to have arrived after this many ticks. */
const KEPT_TICKS = 4;

/** Of the events that every client knows, this one alone says nothing. */
const saysNothing = (): WireEvent => stamped({ type: "rate_limits.updated", rate_limits: [] });

/** How a client speaks, as its first handshake said. */
export interface ClientOptions {
  /** Whether it offered `relay.v1`. */
  hearsRelay: boolean;
  binaryAudio: boolean;
  dialect: Dialect;
}

/** `audio` is set if the relay has spelt the frame itself, around the bytes of a binary one. */
type OnFrame = (frame: string | ArrayBuffer, audio?: string) => void;

export type Accept = (events: PeerEvents) => Peer;

/** The client's side of a proxied call, as one unbroken stream of events however many sockets it takes. */
export class ClientConnection {
  readonly #call: Call;
  readonly #onFrame: OnFrame;
  readonly #hearsRelay: boolean;
  readonly #dialect: Dialect;
  readonly #binary: BinaryDeltas | undefined;
  #buffer: ResendBuffer | undefined;
  readonly #grace: Pause;
  #socket: { peer: PacedPeer; isStalled: ReturnType<typeof stallWatch>; counts: number[] } | undefined;
  /** Sockets that were given up. A close waits behind all that they still hold. */
  #retired: Peer[] = [];
  /** Set while somebody waits for a sign of the client's life. */
  #probe: PromiseWithResolvers<void> | undefined;
  #received = 0;
  #answersPings = false;
  #unheardTicks = 0;
  #unsentTicks = 0;
  #unpingedBytes = 0;

  constructor(call: Call, { hearsRelay, binaryAudio, dialect }: ClientOptions, onFrame: OnFrame) {
    const { life, plan, resumable } = call.host;
    const { limits } = plan.profile;
    this.#call = call;
    this.#onFrame = onFrame;
    this.#hearsRelay = hearsRelay;
    this.#dialect = dialect;
    this.#binary = binaryAudio ? new BinaryDeltas() : undefined;
    this.#buffer = resumable ? new ResendBuffer(limits.resumeBytes, call.memory) : undefined;
    this.#grace = new Pause(life, () => {
      const limit = nameLimit(limits, "resumeSeconds");
      life.end(new RelayError("connection_lost", `The client did not come back within ${limit}.`));
    });
    this.#tickLater();
  }

  get backlog(): number {
    if (this.#retired.length > 0) this.#retired = this.#retired.filter(({ backlog }) => backlog > 0);
    return this.#retired.reduce((bytes, { backlog }) => bytes + backlog, this.#socket?.peer.backlog ?? 0);
  }

  attach(accept: Accept): void {
    // A socket that has been replaced may still deliver frames, and the client is about to send those again.
    const isCurrent = (): boolean => this.#socket?.peer === peer;
    const socket = accept({
      message: (frame) => {
        if (!isCurrent()) return;
        this.#received++;
        this.#heard();
        if (this.#binary && typeof frame !== "string") this.#onFrame(...this.#asAppend(frame));
        else this.#onFrame(frame);
      },
      closed: (onPurpose) => {
        if (!isCurrent()) return;
        if (onPurpose || !this.#buffer) this.#call.host.life.end();
        else this.#dropped("closed");
      },
    });
    // The client counts frames, so one that has been blocked while it waited leaves another in its place.
    const revise = (unsent: Unsent): Frame => this.#revise(unsent) ?? JSON.stringify(saysNothing());
    const peer = new PacedPeer(socket, this.#call.host.clock, revise);
    this.#socket = { peer, isStalled: stallWatch(), counts: [] };
    this.#heard();
    this.#grace.release();
  }

  /** Takes a client back that has had `received` frames, and sends it the rest. After a restart there is no rest. */
  resume(accept: Accept, received: number, resumeKey: string, restarted: boolean): void {
    this.#letGo(new RelayError("connection_lost", "The call has moved to another connection."));
    const { kept = [], lossless = false } = restarted
      ? {}
      : (this.#buffer?.after(received, (kept) => this.#revise(kept)) ?? {});
    const resumed: RelayEvent = {
      type: "relay.session.resumed",
      resume_key: resumeKey,
      received: this.#received,
      sent: (this.#buffer?.count ?? 0) - kept.length,
      lost: restarted ? "state" : lossless ? null : "events",
    };
    this.attach(accept);
    this.#socket?.peer.send(JSON.stringify(stamped(resumed)));
    let audioBytes = 0;
    for (const { frame, audio } of kept) {
      this.#socket?.peer.send(frame, audio);
      if (audio) audioBytes += typeof frame === "string" ? base64Bytes(frame) : frame.length;
    }
    this.#call.host.log("session.resume", { lost: resumed.lost });
    if (!restarted) this.#call.gap({ lost: "playback", audioBytes });
  }

  /** Whether the client has dropped. One that answers pings may have vanished with no close, so it is asked. */
  async isGone(): Promise<boolean> {
    if (!this.#socket || !this.#answersPings) return !this.#socket;
    this.#probe ??= Promise.withResolvers();
    const { promise } = this.#probe;
    this.#ping();
    return withDeadline(PROBE_MS, () => promise.then(() => false), this.#call.host.clock).catch(() => true);
  }

  /** The client's answer to a ping. */
  confirm(received: number): void {
    this.#answersPings = true;
    this.#buffer?.confirm(received);
  }

  /** `frame` is the event's own text, if there is one to reuse. */
  send(event: WireEvent, frame?: string): void {
    this.#unsentTicks = 0;
    const audio =
      (this.#buffer || this.#binary) && isAudioOutput(event.type)
        ? { itemId: event.item_id ?? this.#call.state.spokenItemId }
        : undefined;
    const split = this.#binary?.split(event);
    const text = split ? split.head : event;
    for (const spelt of text ? this.#dialect.outbound(text) : [])
      this.#write((spelt === event && frame) || JSON.stringify(spelt), split ? undefined : audio);
    if (split) this.#write(split.audio, audio);
    if (this.#buffer && this.#unpingedBytes > PING_BYTES) this.#ping();
  }

  announce(event: RelayEvent): void {
    if (this.#hearsRelay) this.send(stamped(event));
  }

  close(error: RelayError | undefined): void {
    const peer = this.#socket?.peer;
    this.#buffer?.confirm(Number.POSITIVE_INFINITY);
    this.#buffer = undefined;
    this.#socket = undefined;
    if (peer) this.#retired.push(peer);
    // A client that is still reading gets all that it was sent.
    if (!error || error.code === "queue_full" || error.code === "connection_lost") peer?.discard();
    if (error)
      for (const event of this.#dialect.outbound(errorEvent(error.body))) peer?.send(JSON.stringify(event));
    peer?.close(error);
  }

  #asAppend(audio: ArrayBuffer): [frame: string, audio: string] {
    const { kind, profile } = this.#call.host.plan;
    return appendFrame(kind.audioInput, audio, profile.limits.frameBytes);
  }

  /** A guardrail may have blocked a reply since its frames were kept. */
  #revise({ frame, audio }: Unsent): Frame | undefined {
    const { visibility } = this.#call.state;
    if (audio) return visibility.isBlocked(audio.itemId) ? undefined : frame;
    return typeof frame === "string" && visibility.hasBlocked ? redactAgain(frame, visibility) : frame;
  }

  #write(frame: Frame, audio: Unsent["audio"]): void {
    this.#socket?.peer.send(frame, audio);
    this.#buffer?.add(frame, audio);
    this.#unpingedBytes += frame.length;
  }

  #ping(): void {
    this.#unpingedBytes = 0;
    if (this.#socket) this.announce({ type: "relay.ping", received: this.#received });
  }

  #heard(): void {
    this.#unheardTicks = 0;
    this.#probe?.resolve();
    this.#probe = undefined;
  }

  #letGo(error: RelayError): void {
    const peer = this.#socket?.peer;
    this.#socket = undefined;
    if (peer) this.#retired.push(peer);
    peer?.discard();
    peer?.close(error);
  }

  #dropped(how: "closed" | "silent" | "stalled"): void {
    const { life, plan, log } = this.#call.host;
    const error = new RelayError("connection_lost", `The client's connection is ${how}.`);
    if (!this.#buffer) {
      life.end(error);
      return;
    }
    // No error event goes first, since that would tell the client that the call is over.
    this.#letGo(error);
    this.#grace.hold(plan.profile.limits.resumeSeconds * 1000);
    log("session.drop", { how });
  }

  #tickLater(): void {
    const { life } = this.#call.host;
    life.after(TICK_MS, () => {
      this.#tickLater();
      const socket = this.#socket;
      if (!socket) return;
      if (socket.isStalled(socket.peer.backlog, life.now())) this.#dropped("stalled");
      else if (this.#answersPings && this.#unheardTicks++ >= MISSED_PINGS) this.#dropped("silent");
      else this.#beat(socket.counts);
    });
  }

  /** The runtime cannot send a protocol ping, and Cloudflare closes a socket that is silent both ways. */
  #beat(counts: number[]): void {
    const old = counts.push(this.#buffer?.count ?? 0) > KEPT_TICKS ? counts.shift() : undefined;
    if (!this.#answersPings) this.#buffer?.confirm(old ?? 0);
    if (this.#hearsRelay) this.#ping();
    else if (this.#unsentTicks++ > 0) this.send(saysNothing());
  }
}
