import { planSession } from "../../src/config/plan.ts";
import { GA } from "../../src/protocol/dialect.ts";
import { apologise } from "../../src/session/apology.ts";
import { sidebandCall, sipCall, webSocketCall } from "../../src/session/build-call.ts";
import { claimResumeKey } from "../../src/session/claims.ts";
import { hostCall } from "../../src/session/host-call.ts";
import { SessionStore } from "../../src/session/storage/session-store.ts";
import { closeOrphan, openCharges } from "../../src/session/storage/stored-charges.ts";
import { TwilioLine } from "../../src/session/twilio.ts";
import type { Event } from "./event-log.ts";
import { newId } from "./events.ts";
import { FakeClock } from "./fake-clock.ts";
import { MemoryStorage } from "./memory-storage.ts";

const CLIENT = { hearsRelay: true, binaryAudio: false, dialect: GA };

/** What a session's Durable Object does for a call, on a fake clock and with no I/O. */
export class SessionObject {
  readonly storage = new MemoryStorage();
  store = new SessionStore(this.storage);
  readonly logs: Event[] = [];
  readonly clock: FakeClock;
  readonly plan;
  /** Each stops one of the object's timers. */
  readonly timers = new Set<() => void>();
  /** What is in the object's memory, which a restart takes. */
  live: { host; call } | undefined;
  /** How often an ended call has asked for the object to be reset. */
  evictions = 0;
  onLog = (_: Event) => {};
  readonly #setting;
  /** A restart stops its timers. */
  readonly #clock = { now: () => this.clock.now(), after: (ms, run) => this.#after(ms, run) };
  #resumes = 0;

  /** `dialler` takes the position of an upstream, and returns the function that connects to it. */
  constructor({
    profile,
    dialler,
    terms = {},
    env = {},
    quotas,
    client,
    id = newId("sess"),
    clock = new FakeClock(),
  }) {
    this.clock = clock;
    this.plan = planSession(profile, terms);
    this.#setting = { id, env, quotas, dialler, client: { ...CLIENT, ...client } };
  }

  get isOver() {
    return this.live?.host.life.ended === true;
  }

  get endReason() {
    return this.logs.find(({ type }) => type === "session.end")?.reason;
  }

  /** Starts a call on a WebSocket, or with no `accept` a sideband. */
  async start(accept?) {
    const { id, client, dialler } = this.#setting;
    const graceMs = accept && client.hearsRelay ? this.plan.profile.limits.resumeSeconds * 1000 : 0;
    openCharges(this.store, id, this.plan, this.clock.now(), graceMs);
    const host = await this.#host();
    const call = accept
      ? webSocketCall(host, { client, dialler, resumeKey: graceMs > 0 ? "ek_resume" : undefined })
      : sidebandCall(host, 0, dialler(0), false);
    this.live = { host, call };
    if (accept) call.caller.connection.attach(accept);
    else call.caller.watched.catch(() => {});
    call.start();
  }

  /** Starts a phone call: on `twilio`'s stream, or without that by SIP. */
  async ring(twilio?) {
    const { id, dialler } = this.#setting;
    openCharges(this.store, id, this.plan, this.clock.now());
    const host = await this.#host();
    this.live = { host, call: twilio ? undefined : sipCall(host, 0, dialler(0)) };
    if (!twilio) {
      this.store.updateCharges(() => ({ providerCall: { id: "rtc_1", upstream: 0, isOpenLine: true } }));
      return this.live.call.start();
    }
    const line = new TwilioLine(host, dialler);
    line.attach(twilio.accept);
    twilio.start(line.parameters);
    this.live.call = line.call;
  }

  /** What the clean-up does first for a call that has ended, or that a restart has cut off. */
  async apologise() {
    await this.live?.host.closed;
    closeOrphan(this.store, "relay_restarted", this.clock.now());
    await apologise(this.store, this.plan.profile, this.#setting.dialler(0), this.#clock);
  }

  async resume(accept, received: number) {
    const { client, dialler } = this.#setting;
    claimResumeKey(this.store, { resume: ++this.#resumes });
    const restarted = !this.live;
    if (restarted) {
      const host = await this.#host();
      this.live = { host, call: webSocketCall(host, { client, dialler }) };
    }
    this.live.call.caller.connection.resume(accept, received, "ek_resume", restarted);
    if (restarted) this.live.call.start();
  }

  /** The object's memory goes, with no chance to clean up. */
  reset() {
    this.live = undefined;
    this.store = new SessionStore(this.storage);
    for (const stop of this.timers) stop();
  }

  async #host() {
    const { id, env, quotas } = this.#setting;
    const log = (type: string, fields = {}) => {
      this.logs.push({ type, ...fields });
      this.onLog(this.logs.at(-1));
    };
    const host = hostCall({
      id,
      plan: this.plan,
      env,
      clock: this.#clock,
      log,
      store: this.store,
      quotas,
      reset: () => this.evictions++,
    });
    await host.spend.admit().catch((thrown) => {
      this.live = { host, call: undefined };
      host.life.fail(thrown);
      throw thrown;
    });
    host.spend.start();
    return host;
  }

  #after(ms: number, run: () => void) {
    const stop = () => {
      this.timers.delete(stop);
      cancel();
    };
    const cancel = this.clock.after(ms, () => {
      this.timers.delete(stop);
      run();
    });
    this.timers.add(stop);
    return stop;
  }
}
