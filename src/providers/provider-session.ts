import type { Call } from "../call/call.ts";
import { moveConnection } from "../call/commands.ts";
import { audioSettingsOf } from "../call/fold/provider-events.ts";
import type { Provider } from "../call/ports.ts";
import type { CallState } from "../call/state/state.ts";
import { RelayError } from "../protocol/errors.ts";
import { objectOf, valueAt, type WireEvent } from "../protocol/json.ts";
import { asUpdate } from "../protocol/kinds.ts";
import { CLOSING_MS } from "../protocol/live/commands.ts";
import { CarryOver } from "./carry-over.ts";
import { upstreamAt } from "./endpoint.ts";
import { Failover } from "./failover.ts";
import { AudioClock } from "./live/audio-clock.ts";
import { startingSession } from "./live/opening.ts";
import { WORK } from "./outages.ts";
import type { Dial, ProviderSocket } from "./provider-socket.ts";
import { Reconnector } from "./reconnector.ts";
import { Watchdog } from "./watchdog.ts";

/** From this long before the provider's limit, a pause between turns is waited for, and then no longer. */
const EXPIRY = { dueMs: 120_000, forcedMs: 5000 };

/** Whether a change of connection now would cost nobody anything. */
function isBetweenTurns(state: CallState): boolean {
  const { speech, audio, audioSettings } = state;
  const isSpeaking = audioSettings?.detectsTurns
    ? speech.phase === "speaking" || speech.phase === "stopped"
    : !audio.isEmpty;
  const isAsked = [...state.requests].some(
    ({ phase, source }) =>
      phase.name === "sent" || (source === "turn_detection" && !state.settings.startsReplies),
  );
  const isCalling = [...state.openToolCalls].some(
    ({ owner, phase }) => owner === "provider" && (phase.name === "preparing" || phase.name === "running"),
  );
  const open = state.responses.size + state.transcribing.size + state.outbox.unconfirmed.length;
  return open === 0 && !isSpeaking && !isAsked && !isCalling;
}

/** A session on a WebSocket, which the call sees as one however many connections and upstreams it takes. */
export class ProviderSession implements Provider {
  readonly #call: Call;
  readonly #reconnector: Reconnector;
  readonly #failover: Failover;
  readonly #watchdog: Watchdog;
  readonly #prewarmed: ProviderSocket | undefined;
  #carryOver: CarryOver | undefined;
  #audioClock: AudioClock | undefined;
  /** Since when the caller's audio has had to wait. */
  #awaySince: number;
  #stopTimers: (() => void)[] = [];
  /** Whether the provider's time limit is near, so that the connection is replaced at the next pause. */
  #isExpiring = false;

  /** `dialler` takes a position in the profile's upstreams. `prewarmed` is a connection to the first of them. */
  constructor(call: Call, dialler: (upstream: number) => Dial, prewarmed?: ProviderSocket) {
    const { state, host } = call;
    this.#call = call;
    this.#prewarmed = prewarmed;
    this.#awaySince = state.now;
    this.#failover = new Failover(host.plan.profile, state.now, host.restarted !== undefined);
    this.#watchdog = new Watchdog(call);
    this.#reconnector = new Reconnector(call, {
      next: () => {
        const upstream = this.#failover.next(host.life.now());
        const { plan, settings, history } = state;
        const session =
          plan.kind.name === "live"
            ? startingSession(settings.current(), upstreamAt(plan, upstream).model, history.entries)
            : asUpdate(plan.kind, settings.current());
        return { upstream, dial: dialler(upstream), session };
      },
      ready: (acknowledgement) => this.#ready(acknowledgement),
      event: (event, frame) => this.#receive(event, frame),
      heard: () => this.#watchdog.heard(),
      dropped: (connectedMs) => this.#leave(connectedMs, "lost"),
      failed: (error) => {
        const wait = this.#failover.failed(error, host.life.now());
        host.log("upstream.lost", { upstream: this.#failover.current, code: error.code });
        return wait;
      },
    });
  }

  get backlog(): number {
    return this.#reconnector.backlog;
  }

  get heldBytes(): number {
    return this.#audioClock?.backlog ?? 0;
  }

  connect(): void {
    if (this.#prewarmed) this.#reconnector.adopt(this.#prewarmed);
    else this.#reconnector.connect();
  }

  write(event: WireEvent, frame?: string): void {
    const carried = this.#carryOver && frame === undefined ? this.#carryOver.outbound(event) : event;
    if (this.#audioClock && event.type.startsWith("session.input_audio."))
      this.#audioClock.send(event, frame);
    else if (carried) this.#reconnector.write(carried, frame);
  }

  reconnect(why: string): void {
    this.#reconnector.reconnect(why);
  }

  close(): void {
    this.#audioClock?.stop();
    this.#reconnector.close();
  }

  #ready(acknowledgement: WireEvent): void {
    const { state, host } = this.#call;
    const { formats } = audioSettingsOf(acknowledgement.session);
    if (formats !== (state.audioSettings?.formats ?? formats))
      throw new RelayError("upstream_rejected_config", "The provider did not keep the call's audio format.");
    this.#failover.ready();

    const leftMs = Number(objectOf(acknowledgement.session).expires_at) * 1000 - host.life.now();
    // A limit that has passed already is a wrong clock, and one beyond the call's own is never reached.
    if (leftMs > 0 && leftMs < host.endsAt - host.life.now()) {
      this.#stopTimers = [
        host.life.after(leftMs - Math.min(EXPIRY.dueMs, leftMs / 2), () => {
          this.#isExpiring = true;
          this.#rollOverIfQuiet();
        }),
        host.life.after(leftMs - Math.min(EXPIRY.forcedMs, leftMs / 10), () => this.#rollOver()),
      ];
    }
    const write = (event: WireEvent, frame?: string): void => this.#reconnector.write(event, frame);
    if (state.plan.kind.name === "live") {
      const format = valueAt(acknowledgement.session, "audio.format");
      this.#audioClock = new AudioClock(host.life, format, host.life.now() - this.#awaySince, write);
    } else if (state.connections > 0) this.#carryOver = new CarryOver(this.#call, write);
    this.#call.connected(acknowledgement);
  }

  #receive(received: WireEvent, frame: string | undefined): void {
    const { state, host } = this.#call;
    if (WORK.has(received.type)) this.#failover.worked();
    const event = this.#carryOver ? this.#carryOver.inbound(received) : received;
    if (event) this.#call.fromProvider(event, event === received ? frame : undefined);
    // If the call has outlived its session, it needs another.
    if (received.type === "session.closed")
      host.life.guard(() =>
        state.connection.phase === "closing"
          ? this.#rollOver()
          : this.reconnect("The provider has closed the session."),
      );
    else if (this.#isExpiring) host.life.guard(() => this.#rollOverIfQuiet());
  }

  #rollOverIfQuiet(): void {
    const { state } = this.#call;
    if (!state.isConnected || !isBetweenTurns(state)) return;
    if (!state.plan.kind.clientEvents.includes("session.close")) this.#rollOver();
    else {
      // A translation trails its source, so what it still has is flushed first. Live answers with its usage.
      this.#audioClock?.stop();
      this.write({ type: "session.close", event_id: state.newEventId() });
      moveConnection(state, "closing");
      if (state.plan.kind.name === "live")
        this.#stopTimers.push(this.#call.host.life.after(CLOSING_MS, () => this.#rollOver()));
    }
  }

  /** Gives up a connection that has done nothing wrong. */
  #rollOver(): void {
    const { state, host } = this.#call;
    if (state.connection.phase === "connecting") return;
    this.close();
    this.#leave(host.life.now() - state.connection.since, "expiring");
    this.#reconnector.connect();
  }

  #leave(connectedMs: number, reason: "expiring" | "lost"): void {
    for (const stop of this.#stopTimers.splice(0)) stop();
    this.#isExpiring = false;
    this.#audioClock?.stop();
    this.#awaySince = this.#call.host.life.now();
    this.#watchdog.reset();
    this.#call.gap({ lost: "session", reason });
    this.#failover.ended(connectedMs, this.#call.host.life.now());
  }
}
