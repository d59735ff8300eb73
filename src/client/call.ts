import { type JsonObject, objectOf, textOf, valueAt, type WireEvent } from "../protocol/json.ts";
import { realtimeAddress } from "./address.ts";
import { type ClientError, failure, isForLive, messageOf, reported } from "./errors.ts";
import { EventMedia } from "./event-media.ts";
import { LiveTurns } from "./live-turns.ts";
import { openPeer } from "./peer.ts";
import { openSocket } from "./socket.ts";
import { Sound } from "./sound.ts";
import { ended, reduce, type Store } from "./state.ts";
import { Tools } from "./tools.ts";
import { TrackMedia } from "./track-media.ts";
import type { Destination, Send, Transport } from "./transport.ts";
import { Turns, type TurnTaking } from "./turns.ts";
import type { ClientOptions } from "./types.ts";

/** Longer than the relay waits for the provider, so that its more exact error comes first. */
const CONNECT_MS = 30_000;
/** How long a closing translation waits for `session.closed`, and then for its audio to be played. */
const FLUSH_MS = 5000;
const DRAIN_MS = 30_000;
const START_ID = "start";

type Report = (event: WireEvent, direction: "sent" | "received") => void;

/** One connection, from the request for its key to its end. Once over, it changes nothing and sends nothing. */
export class Call {
  readonly sound: Sound;
  /** Which kind it is, is settled when the session has started. */
  turns: TurnTaking;
  readonly ready = Promise.withResolvers<void>();
  readonly over = Promise.withResolvers<void>();
  readonly #options: ClientOptions;
  readonly #shared: Store;
  /** The shared store, until this call is over and the state may be another's. */
  readonly #store: Store;
  readonly #report: Report;
  readonly #tools: Tools;
  /** `flushing` waits for a translation's last events, and `draining` for the last of its sound. */
  #phase: "connecting" | "connected" | "flushing" | "draining" | "over" = "connecting";
  /** Set once the server has sent its last words, and waits for them to be played. */
  #goodbye: "playing" | "heard" | undefined;
  /** On Live, any other `session.closed` is followed by the error that explains it. */
  #hasAskedToClose = false;
  #transport: Transport | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(options: ClientOptions, shared: Store, report: Report) {
    const store: Store = {
      get: shared.get,
      set: (change) => {
        if (this.#isOver) return;
        shared.set(change);
        this.sync();
      },
    };
    const { key, url, microphone, session, mode } = options;
    // Copied, so that options which change during a call apply only to the next.
    this.#options = { key, url, microphone, session, mode };
    this.#shared = shared;
    this.#store = store;
    this.#report = report;
    this.sound = new Sound(store, (graph) =>
      options.transport === "webrtc"
        ? new TrackMedia(graph, store, this.send)
        : new EventMedia(graph, store, this.send, options.workletUrl),
    );
    this.turns = new Turns(store, this.send, this.sound.media, options.mode);
    this.#tools = new Tools(options, store, this.send);
  }

  get isActive(): boolean {
    return this.#phase === "connecting" || this.#phase === "connected";
  }

  get #isOver(): boolean {
    return this.#phase === "over";
  }

  readonly send: Send = (event) => {
    if (this.#phase !== "connected") return;
    this.sound.media.flush?.();
    if (event.type === "session.close") this.#hasAskedToClose = true;
    this.#transport?.send(event);
    this.#report(event, "sent");
    this.turns.sent?.(event);
  };

  async start(): Promise<void> {
    const { key, url = location.origin, microphone } = this.#options;
    if (!this.isActive) return;
    this.#endAfter(CONNECT_MS, failure("connection_failed", "The call took too long to start."));
    // The call does not wait for the microphone: the user may never answer the browser's question.
    if (microphone !== false) void this.sound.startMicrophone(microphone);
    try {
      const minted = await key();
      const value = typeof minted === "string" ? minted : valueAt(minted, "value");
      if (typeof value !== "string" || !value.startsWith("ek_")) {
        throw new Error(textOf(valueAt(minted, "error.message")) ?? "It is not an ek_ key.");
      }
      if (this.isActive) this.#open(url, value, textOf(valueAt(minted, "session.type")));
    } catch (thrown) {
      this.end(failure("key_failed", `Could not get a key. ${messageOf(thrown)}`, thrown));
    }
  }

  /** Applies what follows from the state. */
  sync(): void {
    const { muted, assistantSpeaking } = this.#store.get();
    const { mode } = this.#options;
    const hasFloor =
      mode === "push-to-talk" ? this.turns.isPressed : mode !== "half-duplex" || !assistantSpeaking;
    this.sound.open = hasFloor && !muted;
    if (assistantSpeaking) return;
    if (this.#phase === "draining") this.end();
    else if (this.#goodbye === "playing") {
      this.#goodbye = "heard";
      this.send({ type: "relay.playback.finished" });
    }
  }

  /** Ends the call, after a translation has delivered what remains. */
  hangUp(): void {
    this.sound.media.flush?.();
    const { connection } = this.#store.get();
    if (connection.status !== "connected" || connection.session.type !== "translation") {
      this.end();
      return;
    }
    this.send({ type: "session.close" });
    if (this.#phase !== "connected") return;
    this.#phase = "flushing";
    this.#endAfter(FLUSH_MS);
    this.#store.set({ connection: { ...connection, status: "closing" } });
    this.sound.stopMicrophone();
  }

  end(error?: ClientError): void {
    if (this.#isOver) return;
    this.#phase = "over";
    clearTimeout(this.#timer);
    this.#transport?.close();
    this.sound.close();
    if (error) this.ready.reject(error);
    else this.ready.resolve();
    this.over.resolve();
    this.#shared.set(ended(this.#store.get(), error));
  }

  #open(url: string, key: string, type?: string): void {
    const { media } = this.sound;
    const isMisdirected = (error: ClientError): boolean =>
      !type && media instanceof EventMedia && isForLive(error);
    try {
      const destination: Destination = {
        ...realtimeAddress(url, location.href),
        key,
        type,
        onOpen: () => type === "live" && this.#startLive(),
        onEvent: (event) => {
          if (event.type === "error" && isMisdirected(reported(event))) return;
          if (!this.#isOver) this.#report(event, "received");
          this.#receive(event);
        },
        onReconnecting: (reconnecting) => this.#store.set({ reconnecting }),
        onClose: (error) => {
          if (isMisdirected(error)) this.#open(url, key, "live");
          else if (this.#phase !== "draining") this.end(error);
        },
      };
      this.#transport =
        media instanceof TrackMedia
          ? openPeer(destination, media.peer, (session) =>
              this.#receive({ type: "session.started", session }),
            )
          : openSocket(destination);
    } catch (thrown) {
      // The browser's own message would quote the key.
      this.end(failure("connection_failed", `Could not open a connection to ${url}.`, thrown));
    }
  }

  #startLive(): void {
    const start = { type: "session.start", event_id: START_ID, session: this.#options.session ?? {} };
    this.#transport?.send(start);
    this.#report(start, "sent");
  }

  #receive(event: WireEvent): void {
    if (this.#phase === "connecting" && valueAt(event, "error.client_event_id") === START_ID)
      this.end(reported(event));
    if (this.#isOver) return;
    if (this.#phase === "connecting" && isSessionEvent(event)) {
      this.#phase = "connected";
      clearTimeout(this.#timer);
      this.#configure(objectOf(event.session));
      this.ready.resolve();
    }
    if (event.type === "relay.session.ending") this.#goodbye = "playing";
    // After a goodbye, this is how the call was meant to end.
    if (this.#goodbye && valueAt(event, "error.code") === "ended_by_operator") this.end();
    this.#store.set(reduce(this.#store.get(), event, this.#tools.runsHere));
    // A listener may have ended the call.
    for (const part of [this.sound.media, this.turns, this.#tools]) {
      if (!this.#isOver) part.receive(event);
    }
    if (
      event.type === "session.closed" &&
      (this.#hasAskedToClose || this.turns instanceof Turns) &&
      !this.#isOver
    ) {
      this.#phase = "draining";
      this.#endAfter(DRAIN_MS);
      this.sync();
    }
  }

  #configure({ type }: JsonObject): void {
    const { session, mode } = this.#options;
    if (type === "live") {
      this.turns = new LiveTurns(this.#store, this.send, this.sound.media);
      return;
    }
    // A translation's update takes no `type`.
    const update = (fields: JsonObject): void =>
      this.send({ type: "session.update", session: type === "translation" ? fields : { type, ...fields } });
    if (session) update(session);
    if (mode !== "push-to-talk" || type === "translation" || !(this.turns instanceof Turns)) return;
    update({ audio: { input: { turn_detection: null } } });
    this.turns.awaitUpdates(session ? 2 : 1);
  }

  #endAfter(ms: number, error?: ClientError): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.end(error), ms);
  }
}

function isSessionEvent({ type }: WireEvent): boolean {
  return ["session.created", "session.started", "session.updated"].includes(type);
}
