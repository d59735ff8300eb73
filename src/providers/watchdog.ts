import type { Call } from "../call/call.ts";
import { moveConnection, sendNow } from "../call/commands.ts";
import { requestsIn } from "../call/state/requests.ts";
import { Pause } from "../protocol/clock.ts";
import { stallWatch } from "../protocol/peer.ts";

const TICK_MS = 4000;

/** Cloudflare closes a socket that is silent for long, and asks for a heartbeat every 20 to 30 seconds. */
const QUIET_TICKS = 5;

/** Keeps a quiet connection open, and gives up one whose provider has gone silent or has stopped reading. */
export class Watchdog {
  readonly #call: Call;
  readonly #deadline: Pause;
  #quietTicks = 0;
  #isStalled = stallWatch();

  constructor(call: Call) {
    this.#call = call;
    this.#deadline = new Pause(call.host.life, () =>
      call.provider.reconnect("The provider has gone silent."),
    );
    this.#tickLater();
  }

  heard(): void {
    this.#quietTicks = 0;
    if (this.#call.state.connection.phase !== "probing") return;
    this.#deadline.release();
    moveConnection(this.#call.state, "ready");
  }

  /** The connection is gone, and the next one starts afresh. */
  reset(): void {
    this.#quietTicks = 0;
    this.#deadline.release();
    this.#isStalled = stallWatch();
  }

  #tickLater(): void {
    const { state, host } = this.#call;
    host.life.after(TICK_MS, () => {
      this.#tickLater();
      const { provider } = this.#call;
      if (!state.isConnected) return;
      // Live answers each frame of audio with one of its own. On a phone, speech may be going unheard.
      const isOwed =
        state.plan.kind.name === "live" ||
        !state.hasScreen ||
        state.outbox.unconfirmed.length > 0 ||
        requestsIn(state, "sent").length > 0;
      const isQuiet = this.#quietTicks++ >= (isOwed ? 1 : QUIET_TICKS);
      if (this.#isStalled(provider.backlog, host.life.now()))
        provider.reconnect("The provider has stopped reading.");
      else if (isQuiet && state.connection.phase === "ready") this.#call.run(() => this.#probe());
    });
  }

  /** Sends something that a living provider answers. */
  #probe(): void {
    const { state } = this.#call;
    this.#deadline.hold(state.limits.upstreamTimeoutMs);
    moveConnection(state, "probing");
    sendNow(state, { type: "session.update", session: state.plan.kind.envelope });
  }
}
