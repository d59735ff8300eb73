// The four things that plug into a call. Each is made by a function that is given the call.
import type { ClientEvent, RelayClientEvent } from "../protocol/client-events.ts";
import type { RelayError } from "../protocol/errors.ts";
import type { WireEvent } from "../protocol/json.ts";
import type { RelayEvent } from "../protocol/relay-events.ts";
import type { Gap } from "./fold/gaps.ts";
import type { Change } from "./state/changes.ts";
import type { Input } from "./state/outbox.ts";
import type { Request } from "./state/requests.ts";
import type { Rounds } from "./state/rounds.ts";

/** What both ends speak. It folds their events into the state, and spells what the queue starts. */
export interface Protocol {
  /** A response that makes no progress for this long has stalled. */
  readonly stallMs: number;
  /** Throws to refuse the event. */
  fromCaller(event: ClientEvent, bytes: number): void;
  /** Whether a provider's event lets nothing start, and so need not go round the loop. */
  isDelta(event: WireEvent): boolean;
  /** The provider has taken the configuration. */
  acknowledged(event: WireEvent): void;
  /** Folds any provider's event but audio, calls `folded`, and shows the caller what is for it. */
  receive(event: WireEvent, frame?: string): void;
  /** Folds a frame of the model's audio. Returns whether the caller may hear it. */
  foldAudio(event: WireEvent): boolean;
  /** Returns the events that end what the provider left open. They are folded as if it had sent them. */
  gap(gap: Gap): WireEvent[];
  /** What is sent now for an input that has waited. Nothing, if it is moot. */
  outgoing(input: Input): WireEvent | undefined;
  /** Whether a request's response is paid for by itself, and not by the call's time. */
  usesTokens(request: Request): boolean;
  /** When a request that waits may start. Infinity, if it waits for an event. */
  earliestStart(request: Request, rounds: Rounds): number;
  /** Moves a request from waiting to sent, and returns the events that ask for it. */
  start(request: Request): WireEvent[];
  /** What a client is shown of a request that it cancelled before it started. */
  cancelled?(request: Request): WireEvent[];
  /** Runs before the features' `update`. */
  update?(): void;
  /** The call has ended. Returns what makes the provider stop, and report its last usage. */
  windDown(): WireEvent[];
}

/** Whoever the model talks to. It turns its wire into calls of `fromCaller`, and these into its wire. */
export interface Caller {
  /** Whether it gets what is announced, and so can be asked for approval and say when it has heard a goodbye. */
  readonly hearsRelay: boolean;
  /** The bytes that it holds, in either direction. */
  readonly backlog: number;
  /** The provider is not dialled until this is done. */
  prepare?(): Promise<unknown> | undefined;
  /** The provider has taken the configuration, for the first time in this object's life. */
  greet(acknowledgement: WireEvent): void;
  /** Its events may come now. */
  listen(): void;
  /** Shows an event as far as the policy lets it. `frame` is the event's own text, if there is one to reuse. */
  show(event: WireEvent, frame?: string): void;
  /** Plays a frame of the model's audio. */
  play(event: WireEvent, frame?: string): void;
  /** Sends an event that is safe as it is. */
  send(event: WireEvent): void;
  announce(event: RelayEvent): void;
  refuse(error: RelayError, clientEventId: string | undefined): void;
  close(error: RelayError | undefined): void;
}

/** Where the model is. It calls `connected`, then `fromProvider` for each event, and `gap` when it loses touch. */
export interface Provider {
  /** The bytes that it has been given and has not delivered. */
  readonly backlog: number;
  /** The bytes that it keeps back on purpose. */
  readonly heldBytes?: number;
  connect(): void;
  /** Only while the state says that it is connected. */
  write(event: WireEvent, frame?: string): void;
  /** Gives this connection up, and seeks another. */
  reconnect(why: string): void;
  close(): void;
}

/** One thing that a call can do. It reads the state and gives commands, and knows of no other feature. */
export interface Feature {
  /** Runs before the provider is dialled, which waits for it. */
  prepare?(): Promise<unknown> | undefined;
  /** Runs once the provider is ready. The caller's events wait for it. */
  begin?(): Promise<unknown> | undefined;
  /** Sees a caller's event before it is folded. Returns what goes on, if anything. Throws to refuse it. */
  admit?(event: ClientEvent, arrivedAt: number): ClientEvent | undefined;
  /** Takes what a caller says to the relay itself. Throws to refuse it. */
  obey?(event: RelayClientEvent): void;
  /** Takes a key that was pressed on a phone. */
  pressed?(key: string): void;
  /** Sees a provider's event before it is folded. Returns the events that take its place, if any do. */
  replace?(event: WireEvent): WireEvent[] | undefined;
  /** Reacts to a change, before the caller is shown the event that made it. */
  changed?(change: Change): void;
  /** Looks at the state after every event but a delta, and at any time that it has given to `call.wakeAt`. */
  update?(): void;
  /** Whether a request that could start must wait. */
  holdsRequest?(request: Request): boolean;
  /** The last chance to change a request before it is sent. */
  starting?(request: Request): void;
  /** Whether the next input must wait, and with it all that follows. Runs for each frame of audio. */
  holdsInput?(input: Input): boolean;
  /** Returns the provider's answer to an input, if the feature knows it. That input is then not sent. */
  answer?(input: Input): WireEvent | undefined;
  /** Sees each input as it goes to the provider. Runs for each frame of audio. */
  sent?(event: WireEvent): void;
  /** For what only the provider's own events tell. Of its audio, it sees the first frame after an `update`, and then a sample. */
  received?(event: WireEvent): void;
  /** A feature with this hook goes on getting events after the call has ended, until it returns true. */
  isSettled?(): boolean;
  /** Runs for such a feature after the last of those events. */
  ended?(): void;
  /** The size of what it keeps of the caller's events. */
  readonly heldBytes?: number;
}
