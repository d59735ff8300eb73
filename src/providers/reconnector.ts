import type { Call } from "../call/call.ts";
import type { Provider } from "../call/ports.ts";
import { RelayError } from "../protocol/errors.ts";
import type { JsonObject, WireEvent } from "../protocol/json.ts";
import { type Dial, ProviderSocket, type SocketListener } from "./provider-socket.ts";

/** What differs between one way of reaching a provider and another. */
export interface Route {
  /** Where the next attempt goes, and the configuration that it is given. */
  next(): { upstream: number; dial: Dial; session: JsonObject; isRejoining?: boolean };
  /** Throws a `RelayError` if this connection will not do. */
  ready(acknowledgement: WireEvent): void;
  event(event: WireEvent, frame?: string): void;
  heard?(): void;
  /** A connection that was ready for this long is gone. */
  dropped(connectedMs: number): void;
  /** Returns how long to wait before the next attempt. Throws if there is to be none. */
  failed(error: RelayError): number;
}

/** Keeps a call connected: dials, and dials again when a socket is lost, for as long as its route allows. */
export class Reconnector implements Provider {
  #socket: ProviderSocket | undefined;
  readonly #call: Call;
  readonly #route: Route;
  readonly #listener: SocketListener;

  constructor(call: Call, route: Route) {
    this.#call = call;
    this.#route = route;
    this.#listener = {
      ready: (acknowledgement) => call.host.life.guard(() => this.#ready(acknowledgement)),
      event: route.event,
      audio: (event, frame) => call.audioFromProvider(event, frame),
      heard: route.heard,
      lost: (error) => this.#lost(error),
    };
  }

  connect(): void {
    const { clock, log, life, plan } = this.#call.host;
    if (life.ended) return;
    const { dial, session, ...attempt } = this.#route.next();
    this.#socket = new ProviderSocket({ clock, log, plan, ...attempt }, dial, session, this.#listener);
  }

  get backlog(): number {
    return this.#socket?.backlog ?? 0;
  }

  write(event: WireEvent, frame?: string): void {
    this.#socket?.send(event, frame);
  }

  close(): void {
    this.#socket?.close();
  }

  /** Takes a socket that was opened ahead of the call. */
  adopt(socket: ProviderSocket): void {
    this.#socket = socket;
    socket.listener = this.#listener;
    if (socket.acknowledgement) this.#listener.ready(socket.acknowledgement);
  }

  reconnect(why: string): void {
    this.#socket?.lose(new RelayError("upstream_timeout", why));
  }

  #ready(acknowledgement: WireEvent): void {
    try {
      this.#route.ready(acknowledgement);
    } catch (thrown) {
      if (!(thrown instanceof RelayError)) throw thrown;
      this.#socket?.lose(thrown);
    }
  }

  #lost(error: RelayError): void {
    const { state, host } = this.#call;
    // Even if this is the end, the caller is owed the end of what it was shown.
    if (state.connection.phase !== "connecting")
      this.#route.dropped(host.life.now() - state.connection.since);
    host.life.guard(() => {
      const wait = this.#route.failed(error);
      if (wait > 0) host.life.after(wait, () => this.connect());
      else this.connect();
    });
  }
}
