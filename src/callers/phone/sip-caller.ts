import type { Call } from "../../call/call.ts";
import { sendNow } from "../../call/commands.ts";
import type { Caller } from "../../call/ports.ts";
import { FrameGate } from "../../policy/frame-gate.ts";
import { CARRIER_MS } from "../../protocol/audio.ts";
import type { RelayError } from "../../protocol/errors.ts";
import type { WireEvent } from "../../protocol/json.ts";
import type { RelayEvent } from "../../protocol/relay-events.ts";
import { isKey } from "./carrier.ts";
import { stopBegunReply } from "./playback.ts";
import { checkAnswered, greet, limitWaiting } from "./silence.ts";

/** A phone that talks straight to the provider. The relay knows of it only what the sideband shows. */
export class SipCaller implements Caller {
  readonly hearsRelay = true;
  readonly backlog = 0;
  readonly #call: Call;
  readonly #gate: FrameGate;
  #hasSaidAll = false;

  constructor(call: Call) {
    this.#call = call;
    this.#gate = new FrameGate(call.state.limits);
    limitWaiting(call);
  }

  listen(): void {
    greet(this.#call);
  }

  show(event: WireEvent): void {
    const { type, event: key } = event;
    if (type === "input_audio_buffer.dtmf_event_received" && isKey(key)) {
      this.#gate.count(this.#call.state.now);
      this.#call.press(key);
    } else if (type.startsWith("output_audio_buffer.")) this.#endIfHeard();
    else if (type === "response.done") checkAnswered(this.#call.state, event);
  }

  announce(event: RelayEvent): void {
    if (event.type === "relay.guardrail.blocked" && event.stage === "output") {
      stopBegunReply(this.#call.state);
      sendNow(this.#call.state, { type: "output_audio_buffer.clear" });
    } else if (event.type === "relay.session.ending") {
      this.#hasSaidAll = true;
      this.#endIfHeard();
    }
  }

  /** A reply that will not come would leave the line silent. */
  refuse(error: RelayError): void {
    throw error;
  }

  greet(): void {}
  play(): void {}
  send(): void {}
  close(): void {}

  /** Playing may start only after its response has ended, so the buffer is looked at when the wait is over. */
  #endIfHeard(): void {
    const call = this.#call;
    if (!this.#hasSaidAll || call.state.playback.until > call.state.now) return;
    call.host.life.after(CARRIER_MS, () =>
      call.run(() => {
        if (call.state.playback.until <= call.state.now) call.toRelay({ type: "relay.playback.finished" });
      }),
    );
  }
}
