import { fromProvider, type Log } from "../call/log.ts";
import { nameLimit } from "../config/limits.ts";
import type { Plan } from "../config/plan.ts";
import { redactError, rejectedConfig } from "../policy/upstream-errors.ts";
import { REPLY_AUDIO } from "../protocol/audio.ts";
import type { Clock } from "../protocol/clock.ts";
import { type ErrorCode, RelayError, toRelayError } from "../protocol/errors.ts";
import { isEvent, type JsonObject, objectOf, valueAt, type WireEvent } from "../protocol/json.ts";
import type { Kind } from "../protocol/kinds.ts";
import type { Peer, PeerEvents } from "../protocol/peer.ts";
import { knownFailure } from "../vendors/failures.ts";
import type { Wire } from "../vendors/vendor.ts";
import { upstreamAt } from "./endpoint.ts";
import { ProviderFrames } from "./provider-frames.ts";
import { logCause, Refused } from "./request.ts";
import { wireFor } from "./wire.ts";

/** A fault of the provider's own is held this long. If the socket closes meanwhile, it was only a drop. */
const LAST_WORDS_MS = 250;

/** Less than this is only the last few events, which a provider that is reading will get. */
const UNREAD_BYTES = 16 * 1024;

/** After these a connection is of no more use. Any other error is about one event or one response. */
const FATAL: readonly ErrorCode[] = [
  "upstream_unauthorized",
  "upstream_quota_exceeded",
  "session_time_limit",
];

function fatalFailure(error: unknown): RelayError | undefined {
  const failure = knownFailure(error);
  return failure && FATAL.includes(failure.code) ? failure : undefined;
}

/**
 * A response that failed with its connection may well succeed on the next, so it is passed on as a passing fault.
 * The relay then asks again, and no client takes one upstream's code for the end of the call.
 */
function asPassing(done: WireEvent): WireEvent {
  const status_details = { type: "failed", error: { type: "server_error" } };
  return { ...done, response: { ...objectOf(done.response), status_details } };
}

/** Ordinary turn-taking causes these, so they are not worth the operator's attention. */
const ROUTINE: readonly unknown[] = [
  "response_cancel_not_active",
  "conversation_already_has_active_response",
  "input_audio_buffer_commit_empty",
];

const ACKNOWLEDGEMENT = /^session\.(updated|started)$/;

export interface SocketListener {
  /** The provider has acknowledged the configuration, with this event. */
  ready(acknowledgement: WireEvent): void;
  /** Any other event after that, and the frame that it was parsed from if it is unchanged. */
  event(event: WireEvent, frame?: string): void;
  /** A frame of a reply's audio, which every vendor spells alike. */
  audio?(event: WireEvent, frame: string): void;
  /** The provider has sent a frame, of any kind. An event may instead be an adapter's own answer. */
  heard?(): void;
  /** It never became ready, or it dropped. Nothing follows this. */
  lost(error: RelayError): void;
}

/** Opens the provider's socket. `signal` aborts if the socket is closed first. */
export type Dial = (events: PeerEvents, signal: AbortSignal) => Promise<Peer>;

export interface SocketSetting {
  clock: Clock;
  log: Log;
  plan: Plan;
  /** A position in the profile's list. */
  upstream: number;
  /** The session is under way already, so what comes before the acknowledgement counts too. */
  isRejoining?: boolean;
}

/** One socket to the provider, from dialling and configuring it until it is closed or lost. */
export class ProviderSocket {
  listener: SocketListener;
  /** Set once the provider has taken the configuration. */
  acknowledgement: WireEvent | undefined;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #isRejoining: boolean;
  readonly #opening: Kind["opening"];
  readonly #wire: Wire;
  readonly #frames = new ProviderFrames();
  readonly #dialling = new AbortController();
  #stopTimer: () => void;
  #isClosed = false;
  #peer: Peer | undefined;
  /** The provider says why it is about to close in an `error` event, not in its close frame. */
  #lastFailure: RelayError | undefined;

  constructor(
    { clock, log, plan, upstream, isRejoining = false }: SocketSetting,
    dial: Dial,
    session: JsonObject,
    listener: SocketListener,
  ) {
    this.listener = listener;
    this.#clock = clock;
    this.#log = log;
    this.#isRejoining = isRejoining;
    this.#opening = plan.kind.opening;
    this.#wire = wireFor(upstreamAt(plan, upstream), plan, {
      toProvider: (event) => this.#peer?.send(JSON.stringify(event)),
      toRelay: (event, frame) => this.#handle(event, frame),
    });
    const { limits } = plan.profile;
    this.#stopTimer = clock.after(limits.upstreamTimeoutMs, () => {
      const limit = nameLimit(limits, "upstreamTimeoutMs");
      const late = new RelayError("upstream_timeout", `The provider was not ready within ${limit}.`);
      this.lose(this.#lastFailure ?? late);
    });
    this.#open(dial, session).catch((thrown: unknown) => {
      // A WebRTC call that has ended shows only by not being found.
      const isOver = isRejoining && thrown instanceof Refused && thrown.isGone;
      if (!this.#isClosed && !isOver) logCause(log, toRelayError(thrown));
      this.lose(toRelayError(thrown));
    });
  }

  get backlog(): number {
    return this.#dialling.signal.aborted ? 0 : (this.#peer?.backlog ?? 0);
  }

  /** `frame` is the event's own text, which only audio has. */
  send(event: WireEvent, frame?: string): void {
    if (frame === undefined) this.#wire.toProvider(event);
    else this.#peer?.send(frame);
  }

  close(): void {
    this.#isClosed = true;
    this.#stopTimer();
    this.#peer?.close();
    // A close would wait behind all that the provider has not read. An abort frees it.
    if (!this.#peer || this.#peer.backlog > UNREAD_BYTES) this.#dialling.abort();
  }

  /** Gives the socket up, and tells the listener why. */
  lose(error: RelayError): void {
    if (this.#isClosed) return;
    this.close();
    if (this.backlog > 0) this.#dialling.abort();
    this.listener.lost(error);
  }

  async #open(dial: Dial, session: JsonObject): Promise<void> {
    const events: PeerEvents = {
      message: (frame) => this.#receive(frame),
      closed: () =>
        this.lose(
          this.#lastFailure ?? new RelayError("upstream_closed", "The provider closed the connection."),
        ),
    };
    this.#peer = await dial(events, this.#dialling.signal);
    if (this.#isClosed) this.#peer.close();
    else this.send({ type: this.#isRejoining ? "session.update" : this.#opening, session });
  }

  #receive(data: string | ArrayBuffer): void {
    if (this.#isClosed) return;
    const frame = typeof data === "string" ? data : new TextDecoder().decode(data);
    const event = this.#frames.read(frame);
    if (this.acknowledgement) this.listener.heard?.();
    if (!isEvent(event)) this.#log("upstream.error", { code: "not_an_event" });
    else if (event.type === REPLY_AUDIO && this.acknowledgement) this.listener.audio?.(event, frame);
    else this.#wire.toRelay(event, frame);
  }

  #handle(event: WireEvent, frame: string | undefined): void {
    if (this.#isClosed) return;
    if (event.type === "error") this.#failed(event, frame);
    else if (!this.acknowledgement && ACKNOWLEDGEMENT.test(event.type)) {
      this.acknowledgement = event;
      this.#lastFailure = undefined;
      this.#stopTimer();
      this.listener.ready(event);
    } else if (this.acknowledgement || this.#isRejoining) {
      if (event.type === "response.created") this.#lastFailure = undefined;
      const cause = event.type === "response.done" && valueAt(event, "response.status_details.error");
      const isCutOff = cause && fatalFailure(cause);
      if (isCutOff) this.listener.event(asPassing(event));
      else this.listener.event(event, frame);
      const error = isCutOff ? cause : event.error;
      if (!error) return;
      this.#log("upstream.error", { code: redactError(error).code }, fromProvider(error));
      this.#loseIfFatal(error);
    }
  }

  #failed(event: WireEvent, frame: string | undefined): void {
    const { code, param } = redactError(event.error);
    const { type, client_event_id, event_id = client_event_id } = objectOf(event.error);
    const isProvidersOwn = type === "server_error" && !event_id;
    this.#lastFailure = knownFailure(event.error);
    this.#log("upstream.error", { code, param }, ROUTINE.includes(code) ? {} : fromProvider(event.error));
    if (!this.acknowledgement && (!this.#isRejoining || isProvidersOwn)) {
      const down = new RelayError("upstream_unavailable", "The provider reported a fault of its own.");
      this.#lastFailure ??= isProvidersOwn ? down : rejectedConfig(event.error);
      // Live may report or replay an error before its session has started, and start it all the same.
      if (this.#opening === "session.start") this.#loseIfFatal(event.error);
      else this.lose(this.#lastFailure);
      return;
    }
    if (this.#loseIfFatal(event.error)) return;
    if (!isProvidersOwn) this.listener.event(event, frame);
    else {
      this.#stopTimer();
      this.#stopTimer = this.#clock.after(LAST_WORDS_MS, () => this.listener.event(event, frame));
    }
  }

  #loseIfFatal(error: unknown): boolean {
    const failure = fatalFailure(error);
    if (failure) this.lose(failure);
    return failure !== undefined;
  }
}
