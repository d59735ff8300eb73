import { isAudioInput, isAudioOutput } from "../protocol/audio.ts";
import type { ClientEvent, RelayClientEvent } from "../protocol/client-events.ts";
import { Pause } from "../protocol/clock.ts";
import type { RelayError } from "../protocol/errors.ts";
import { textOf, type WireEvent } from "../protocol/json.ts";
import { areSettled, Drain } from "./drain.ts";
import { foldConnection, type Gap } from "./fold/gaps.ts";
import { foldCallerAudio, foldSentAudio } from "./fold/speech.ts";
import { type FrameHooks, frameHooksOf } from "./frame-hooks.ts";
import type { CallHost } from "./host.ts";
import { Memory } from "./memory.ts";
import { dropObsoleteRequests } from "./obsolete-requests.ts";
import type { Caller, Feature, Protocol, Provider } from "./ports.ts";
import { lineUp } from "./queue.ts";
import type { Input } from "./state/outbox.ts";
import { CallState, type Powers } from "./state/state.ts";

/** The features see one frame in this much of the model's audio, which is a second of PCM. */
const SAMPLE_BYTES = 64_000;

export type FeatureFactory = (call: Call) => Feature;

export interface CallParts<C extends Caller> extends Powers {
  protocol(call: Call): Protocol;
  caller(call: Call): C;
  provider(call: Call): Provider;
  features: readonly FeatureFactory[];
}

/** The loop. It folds each event into the state, tells the features, and sends whatever may go next. */
export class Call<C extends Caller = Caller> {
  readonly host: CallHost;
  readonly state: CallState;
  readonly protocol: Protocol;
  readonly caller: C;
  readonly provider: Provider;
  readonly memory: Memory;
  readonly #timer: Pause;
  #features: readonly Feature[];
  #forFrames: FrameHooks;
  #wakeAt = Number.POSITIVE_INFINITY;
  #isRunning = false;
  #bytesUntilSample = 0;
  /** Set after the call's end, while the provider's last events are awaited. */
  #drain: Drain | undefined;

  constructor(host: CallHost, { protocol, caller, provider, features, ...powers }: CallParts<C>) {
    const { id, life, clock, plan, evict } = host;
    const holder = { weigh: () => this.#queuedBytes(), end: life.end.bind(life), evict };
    this.host = host;
    this.memory = new Memory(id, clock, plan.profile.limits, holder);
    this.state = new CallState(host, powers, this.memory);
    this.#timer = new Pause(life, () => {
      this.#wakeAt = Number.POSITIVE_INFINITY;
      this.run();
    });
    this.protocol = protocol(this);
    this.caller = caller(this);
    this.provider = provider(this);
    this.#features = features.map((feature) => feature(this));
    this.#forFrames = frameHooksOf(this.#features);
    life.onEnd((error) => this.#end(error));
  }

  /** Dials the provider. */
  start(): void {
    const prepared = [...this.#features, this.caller].map((part) => part.prepare?.());
    this.run();
    this.host.life.afterAll(prepared, () => this.provider.connect());
  }

  /** The way in for a timer, a tool's result or the operator. Nothing runs after the end, and a throw is the end. */
  run(action?: () => void): void {
    const isNested = this.#isRunning;
    this.host.life.guard(() => {
      if (!isNested) this.state.now = this.host.life.now();
      this.#isRunning = true;
      action?.();
      if (!isNested) this.#advance();
    });
    this.#isRunning = isNested;
  }

  /** Has every feature's `update` run again by this time. */
  wakeAt(at: number): void {
    if (at >= this.#wakeAt) return;
    this.#wakeAt = at;
    this.#timer.hold(Math.max(1, at - this.state.now));
  }

  /** Whether a deadline has passed. If it has not, the call is woken when it does. */
  isPast(deadline: number): boolean {
    if (deadline > this.state.now) this.wakeAt(deadline);
    return deadline <= this.state.now;
  }

  /** Takes an event that the policy has admitted, inside `run`. Throws to refuse it. */
  fromCaller(admitted: ClientEvent, bytes: number, arrivedAt = this.state.now): void {
    let event: ClientEvent | undefined = admitted;
    for (const feature of this.#features) if (event && feature.admit) event = feature.admit(event, arrivedAt);
    if (event) this.protocol.fromCaller(event, bytes);
  }

  /** Takes an event that is meant for the relay itself, inside `run`. Throws to refuse it. */
  toRelay(event: RelayClientEvent): void {
    for (const feature of this.#features) feature.obey?.(event);
  }

  /** Takes a key that was pressed on a phone, inside `run`. */
  press(key: string): void {
    for (const feature of this.#features) feature.pressed?.(key);
  }

  /** The short path for the caller's audio, which goes on as the frame that it came in. A throw ends the call. */
  audioFromCaller(event: WireEvent & { audio: string }, frame: string, now: number): void {
    const { state } = this;
    if (state.ending) return;
    state.now = now;
    foldCallerAudio(state);
    const input: Input = { event, bytes: event.audio.length, seq: state.outbox.nextSeq(), sender: "caller" };
    if (state.outbox.waiting.length === 0 && this.#maySend(input)) this.#write(input, event, frame);
    else state.outbox.add(event, { sender: "caller" });
  }

  /** The provider has taken the configuration, and has answered with this event. */
  connected(acknowledgement: WireEvent): void {
    const isFirst = this.state.audioSettings === undefined;
    let begun: (Promise<unknown> | undefined)[] = [];
    this.run(() => {
      foldConnection(this.state);
      this.protocol.acknowledged(acknowledgement);
      this.folded(acknowledgement);
      if (isFirst) {
        this.caller.greet(acknowledgement);
        begun = this.#features.map((feature) => feature.begin?.());
        this.state.isBeginning = begun.some(Boolean);
      } else this.caller.announce({ type: "relay.upstream.changed" });
    });
    if (!isFirst) return;
    this.host.life.afterAll(begun, () => {
      this.state.isBeginning = false;
      this.caller.listen();
      this.run();
    });
  }

  /** `frame` is the event's own text, if nothing in it was changed. */
  fromProvider(event: WireEvent, frame?: string): void {
    if (isAudioOutput(event.type)) {
      this.audioFromProvider(event, frame);
      return;
    }
    let events: WireEvent[] | undefined;
    for (const feature of this.#forFrames.replace) events ??= feature.replace?.(event);
    if (events) for (const replacement of events) this.#take(replacement);
    else this.#take(event, frame);
  }

  /** The short path for the model's audio. What comes after the call's end is billed, and not played. */
  audioFromProvider(event: WireEvent, frame: string | undefined): void {
    const { life } = this.host;
    if (this.#drain) this.protocol.foldAudio(event);
    life.guard(() => {
      this.state.now = life.now();
      const isHeard = this.protocol.foldAudio(event);
      this.#bytesUntilSample -= textOf(event.delta)?.length ?? 0;
      if (this.#bytesUntilSample < 0) {
        this.#bytesUntilSample = SAMPLE_BYTES;
        this.folded(event);
      }
      if (isHeard && !life.ended) this.caller.play(event, frame);
      this.memory.grew(frame?.length ?? 0);
    });
  }

  #take(event: WireEvent, frame?: string): void {
    if (this.#drain) this.#drain.receive(event);
    else if (!this.protocol.isDelta(event)) this.run(() => this.protocol.receive(event, frame));
    else {
      this.host.life.guard(() => {
        this.state.now = this.host.life.now();
        this.protocol.receive(event, frame);
        this.memory.grew(frame?.length ?? 0);
      });
    }
  }

  gap(gap: Gap): void {
    this.#drain?.stop();
    this.run(() => {
      const endings = this.protocol.gap(gap);
      this.folded();
      if (gap.lost === "session")
        this.caller.announce({ type: "relay.upstream.changing", reason: gap.reason });
      for (const event of endings) this.protocol.receive(event);
    });
  }

  /** Tells the features what has changed, and then of the provider's event that changed it, if one did. */
  folded(received?: WireEvent): void {
    const { changes } = this.state;
    for (let change = changes.shift(); change; change = changes.shift()) {
      if (change.type === "notice") this.caller.send(change.event);
      else if (change.type === "refusal") this.caller.refuse(change.error, change.clientEventId);
      else for (const feature of this.#features) feature.changed?.(change);
    }
    if (received) for (const feature of this.#forFrames.received) feature.received?.(received);
  }

  #advance(): void {
    const { life } = this.host;
    do {
      this.protocol.update?.();
      this.folded();
      dropObsoleteRequests(this.state, this.protocol, this.caller);
      for (const feature of this.#features) if (!life.ended) feature.update?.();
      // A hook that a feature has just started may have asked for something.
      dropObsoleteRequests(this.state, this.protocol, this.caller);
    } while (!life.ended && (this.state.changes.length > 0 || this.#flush() || this.#startNextRequest()));
    this.#bytesUntilSample = 0;
    this.memory.weigh();
  }

  #startNextRequest(): boolean {
    const next = lineUp(this.state, this.protocol).find(
      ({ request, at }) =>
        this.isPast(at) && !this.#features.some((feature) => feature.holdsRequest?.(request)),
    );
    if (!next) return false;
    for (const feature of this.#features) feature.starting?.(next.request);
    for (const event of this.protocol.start(next.request)) this.provider.write(event);
    return true;
  }

  /** Returns whether any input went. */
  #flush(): boolean {
    const { outbox } = this.state;
    const [first] = outbox.waiting;
    for (let next = first; next && this.#maySend(next); next = outbox.waiting[0]) {
      const event = this.protocol.outgoing(next);
      outbox.shift(event !== undefined);
      const [answer] = event ? this.#features.flatMap((feature) => feature.answer?.(next) ?? []) : [];
      if (answer) this.protocol.receive(answer);
      else if (event) this.#write(next, event);
    }
    return first !== outbox.waiting[0];
  }

  #maySend(input: Input): boolean {
    if (!this.state.isConnected) return false;
    if (!input.isImmediate)
      for (const feature of this.#forFrames.holdsInput) if (feature.holdsInput?.(input)) return false;
    return true;
  }

  #write(input: Input, event: WireEvent, frame?: string): void {
    if (isAudioInput(event.type)) foldSentAudio(this.state, input);
    for (const feature of this.#forFrames.sent) feature.sent?.(event);
    this.provider.write(event, frame);
  }

  #queuedBytes(): number {
    let bytes = this.caller.backlog + this.state.queuedBytes(this.provider.backlog);
    for (const feature of this.#forFrames.heldBytes) bytes += feature.heldBytes ?? 0;
    return bytes + (this.provider.heldBytes ?? 0);
  }

  async #end(error: RelayError | undefined): Promise<void> {
    const { state } = this;
    this.#features = this.#features.filter(({ isSettled }) => isSettled);
    this.#forFrames = { ...frameHooksOf(this.#features), replace: this.#forFrames.replace };
    this.caller.close(error);
    state.audio.rewind();
    state.outbox.clear();
    for (const request of state.requests) {
      Object.assign(request, { params: { conversation: request.params.conversation }, bytes: 0 });
      request.onEnd?.(undefined);
    }
    this.memory.close();
    const last = this.protocol.windDown();
    if (state.isConnected && !areSettled(this.#features)) {
      this.#drain = new Drain(this.protocol, this.#features, this.host.clock);
      for (const event of last) this.provider.write(event);
      await this.#drain.done;
      this.#drain = undefined;
    }
    this.provider.close();
    for (const feature of this.#features) feature.ended?.();
  }
}
