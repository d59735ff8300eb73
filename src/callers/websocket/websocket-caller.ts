import type { Call } from "../../call/call.ts";
import type { Caller } from "../../call/ports.ts";
import { LiveOutboundPolicy } from "../../policy/live/outbound.ts";
import { OutboundPolicy } from "../../policy/outbound.ts";
import { errorEvent, type RelayError, stamped } from "../../protocol/errors.ts";
import { type JsonObject, objectOf, objectsOf, type WireEvent } from "../../protocol/json.ts";
import type { RelayEvent } from "../../protocol/relay-events.ts";
import { ClientConnection, type ClientOptions } from "./client-connection.ts";
import { Intake } from "./intake.ts";

/** The provider echoes a photo twice. The client has it already, and a few such echoes would fill its queue. */
function withoutImages(event: WireEvent): WireEvent {
  const item = objectOf(event.item);
  if (item.role !== "user") return event;
  const content = objectsOf(item.content).map((part) => (part.image_url ? { ...part, image_url: "" } : part));
  return { ...event, item: { ...item, content } };
}

/** A client on a WebSocket. All that it sends is admitted by the policy, and all that it gets is redacted. */
export class WebSocketCaller implements Caller {
  readonly hearsRelay: boolean;
  readonly connection: ClientConnection;
  readonly #call: Call;
  readonly #intake: Intake;
  readonly #policy: OutboundPolicy | LiveOutboundPolicy;
  /** What makes the provider's acknowledgement the client's first event. */
  #greeting: WireEvent = { type: "session.created" };
  readonly #resumeKey: string | undefined;

  /** `resumeKey` is the first key with which the client can come back, if it can. */
  constructor(call: Call, options: ClientOptions, resumeKey?: string) {
    const { state, host } = call;
    this.#call = call;
    this.#resumeKey = resumeKey;
    this.hearsRelay = options.hearsRelay;
    this.connection = new ClientConnection(call, options, (frame, audio) =>
      host.life.guard(() => this.#intake.receive(frame, audio)),
    );
    this.#intake = new Intake(call, options, (received) => this.connection.confirm(received));
    const echo = (session: JsonObject): JsonObject => ({
      ...state.settings.echo(session),
      id: host.id,
      expires_at: Math.ceil(host.endsAt / 1000),
      // So that the emulator never passes for a model, even through the relay.
      ...(session.emulator === true && { emulator: true }),
    });
    const { kind, profile } = state.plan;
    this.#policy =
      kind.name === "live"
        ? new LiveOutboundPolicy(state.visibility, echo, profile.events)
        : new OutboundPolicy(state.visibility, echo);
  }

  get backlog(): number {
    return this.#intake.earlyBytes + this.connection.backlog;
  }

  prepare(): Promise<unknown> | undefined {
    return this.#intake.started?.then((client_event_id) => {
      this.#greeting = { type: "session.started", client_event_id };
    });
  }

  /** The provider's own `session.created` shows its defaults, so the client gets the acknowledgement as one. */
  greet(acknowledgement: WireEvent): void {
    const { host, state } = this.#call;
    if (!host.restarted) this.show(stamped({ ...acknowledgement, ...this.#greeting }));
    const grace_ms = state.limits.resumeSeconds * 1000;
    if (this.#resumeKey)
      this.announce({ type: "relay.session.resumable", resume_key: this.#resumeKey, grace_ms });
  }

  listen(): void {
    this.#intake.open();
  }

  show(event: WireEvent, frame?: string): void {
    const isCrowded =
      event.item && this.backlog + (frame?.length ?? 0) > this.#call.state.limits.queueBytes / 2;
    const shown = this.#policy.redact(isCrowded ? withoutImages(event) : event);
    if (shown) this.connection.send(shown, shown === event ? frame : undefined);
  }

  play(event: WireEvent, frame?: string): void {
    const shown = this.#policy.redactAudio(event);
    if (shown) this.connection.send(shown, shown === event ? frame : undefined);
  }

  send(event: WireEvent): void {
    this.connection.send(event);
  }

  announce(event: RelayEvent): void {
    this.connection.announce(event);
  }

  refuse(error: RelayError, clientEventId: string | undefined): void {
    const { life, log } = this.#call.host;
    const flood = this.#intake.gate.refused(error, life.now());
    if (flood) throw flood;
    const param = error.code === "unknown_parameter" ? undefined : error.param;
    log("refusal", { code: error.code, param }, { message: error.message });
    this.send(errorEvent(error.body, clientEventId));
  }

  close(error: RelayError | undefined): void {
    this.#intake.close();
    this.connection.close(error);
  }
}
