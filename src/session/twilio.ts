import type { Call } from "../call/call.ts";
import { transferOf } from "../call/transfer.ts";
import { TOKEN_PARAMETER, TwilioStream } from "../callers/phone/twilio-stream.ts";
import { isCutShort } from "../config/phone.ts";
import { RelayError, toRelayError } from "../protocol/errors.ts";
import type { Peer, PeerEvents } from "../protocol/peer.ts";
import type { Dial } from "../providers/provider-socket.ts";
import { streamCall } from "./build-call.ts";
import type { Hosting } from "./host-call.ts";

/** How long Twilio has to start its stream, once the call is answered. */
const START_MS = 15_000;

/** Twilio opens one socket. This allows for others that have its URL and lack the token. */
const MOST_SOCKETS = 8;

/** Twilio's own frames are under a kilobyte. */
const LONGEST_FRAME = 64 * 1024;

/** An answered call, from waiting for its stream until Twilio has been told what to do after it. */
export class TwilioLine {
  /** What the stream must bring. The answer to the first webhook has it, and nothing else does. */
  readonly parameters = { [TOKEN_PARAMETER]: crypto.randomUUID() };
  call: Call | undefined;
  readonly #host: Hosting;
  readonly #dialler: (upstream: number) => Dial;
  readonly #stopWaiting: () => void;
  readonly #sockets: Peer[] = [];

  constructor(host: Hosting, dialler: (upstream: number) => Dial) {
    const { life, store } = host;
    this.#host = host;
    this.#dialler = dialler;
    this.#stopWaiting = life.after(START_MS, () => {
      throw new RelayError("connection_lost", "Twilio did not start the call's stream.");
    });
    life.onEnd((error) => {
      const transferTo = this.call && transferOf(this.call.state, error);
      store.put("afterStream", { transferTo, isPlanned: !isCutShort(error?.code) });
      for (const socket of this.#sockets) socket.close(error);
    });
  }

  get takesSockets(): boolean {
    return !this.call && !this.#host.life.ended && this.#sockets.length < MOST_SOCKETS;
  }

  /** A socket can do nothing to the call until its `start` has shown the token. */
  attach(accept: (events: PeerEvents) => Peer): void {
    const { life } = this.#host;
    const carrier = new TwilioStream();
    let receive: ((frame: string | ArrayBuffer) => void) | undefined;
    let frames = 0;

    const greet = (frame: string | ArrayBuffer): void => {
      const isPlausible = typeof frame === "string" && frame.length <= LONGEST_FRAME && ++frames <= 2;
      const event = isPlausible && !this.call && !life.ended ? carrier.read(frame) : undefined;
      if (event?.type === "other") return;
      if (event?.type !== "start" || event.token !== this.parameters[TOKEN_PARAMETER]) {
        frames = Number.POSITIVE_INFINITY;
        throw new RelayError("invalid_api_key", "This stream is not the call's own.");
      }
      this.#stopWaiting();
      const call = streamCall(this.#host, carrier, peer, this.#dialler);
      this.call = call;
      receive = (next) => {
        if (typeof next === "string" && next.length > LONGEST_FRAME)
          throw new RelayError("too_large", "Twilio's stream sent a frame of over 64 KiB.");
        call.caller.receive(next);
      };
      call.start();
    };
    const peer = accept({
      message(frame) {
        if (receive) life.guard(() => receive?.(frame));
        else {
          try {
            greet(frame);
          } catch (thrown) {
            peer.close(toRelayError(thrown));
          }
        }
      },
      closed(onPurpose) {
        if (receive)
          life.end(onPurpose ? undefined : new RelayError("connection_lost", "Twilio's stream broke off."));
      },
    });
    this.#sockets.push(peer);
  }
}
