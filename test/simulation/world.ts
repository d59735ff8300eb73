import { RelayError } from "../../src/protocol/errors.ts";
import { QuotaTable } from "../../src/quotas/quota-table.ts";
import { choresOf } from "../../src/session/chores.ts";
import { CleanupJobs } from "../../src/session/cleanup-jobs.ts";
import { closeOrphan, isAwaited } from "../../src/session/storage/stored-charges.ts";
import { transcriptIn } from "../../src/session/storage/transcript.ts";
import type { Event } from "../support/event-log.ts";
import { FakeClock, microtasks } from "../support/fake-clock.ts";
import { memorySql } from "../support/ledger.ts";
import { SessionObject } from "../support/session-object.ts";
import { App, type HABITS } from "./app.ts";
import { Browser } from "./browser.ts";
import type { Dice, Move } from "./dice.ts";
import { Link } from "./link.ts";
import { configOf, type Mix } from "./operator.ts";
import { Phone } from "./phone.ts";
import { Session } from "./provider.ts";
import { Neighbour } from "./resources.ts";
import { Trace } from "./trace.ts";

/** On either side of each limit: a guardrail's, a server tool's, a client tool's and an approval's. */
const SLOW_MS = [600, 2500, 6000, 11_000, 20_000, 35_000, 65_000];

/** A session's object, its storage and its quota, between a browser and a provider. Nothing in it is real I/O. */
export class World {
  readonly clock = new FakeClock();
  readonly trace = new Trace(this.clock);
  readonly browser = new Browser(this);
  readonly neighbour = new Neighbour(this.clock);
  readonly links: Link[] = [];
  readonly leases = new Set<string>();
  /** The turns that the model has insulted the user in. */
  readonly rudeTo = new Set<string>();
  readonly dice: Dice;
  readonly mix: Mix;
  readonly app: App;
  readonly phone: Phone | undefined;
  readonly object: SessionObject;
  readonly hearsRelay: boolean;
  session: Session;
  responses = 0;
  refusals = 0;
  /** Whether the model's replies are audio. */
  speaks = false;
  /** The odds that a tool, a hook or the user takes long. */
  slowOdds = 0;
  /** How long the provider lets a connection last. */
  lifeMs = 3_600_000;
  /** What the operator's code is about to do, which a restart takes. */
  #chores: Move[] = [];
  readonly #config;
  readonly #quotas = new Map<string, QuotaTable>();
  readonly #env = {
    world: this,
    RELAY_QUOTA: { getByName: () => ({ release: async (id: string) => this.leases.delete(id) }) },
  };

  constructor(dice: Dice, mix: Mix, habit: keyof typeof HABITS = "the relay's client", hearsRelay = true) {
    const lease = async (name, request) => {
      // A call's admission is not one of the run's moves.
      if (this.object.live) await new Promise((resolve) => this.#chores.push(resolve));
      this.leases.add(request.session);
      if (!this.#quotas.has(name)) this.#quotas.set(name, new QuotaTable(memorySql()));
      return this.#quotas.get(name).lease(request, this.clock.now());
    };
    this.#config = configOf(mix);
    this.dice = dice;
    this.mix = mix;
    this.hearsRelay = hearsRelay && !mix.isWebRtc;
    this.app = new App(this, mix.line ? "the relay's client" : habit);
    this.phone = mix.line && new Phone(this);
    this.object = new SessionObject({
      id: "sess_sim",
      profile: this.#config.profiles.get("guarded"),
      terms: { line: mix.line },
      clock: this.clock,
      env: this.#env,
      quotas: { lease },
      client: { hearsRelay },
      dialler: () => async (relay) => this.#dial(relay),
    });
    this.object.onLog = ({ type, ...fields }) => this.trace.note(`log ${type}`, fields);
  }

  get link() {
    return this.links.at(-1);
  }

  /** Runs `task` at once, or now and then only after a long time. */
  afterAWhile(task: () => void) {
    const ms = this.dice.chance(this.slowOdds) && this.dice.pick(SLOW_MS);
    if (ms) this.trace.note("fault", { name: "slowness", ms });
    if (ms) this.clock.after(ms, task);
    else task();
  }

  /** For the operator's code. Resolves when the run says so. */
  later() {
    const chores = this.#chores;
    return new Promise<void>((resolve) => this.afterAWhile(() => chores.push(resolve)));
  }

  moves(): Move[] {
    const chores = this.#chores;
    const isRunning = this.mix.isWebRtc || this.link?.state === "open";
    return [
      ...this.browser.moves(),
      ...this.app.moves(),
      ...(this.link?.moves() ?? []),
      ...(isRunning ? this.session.moves() : []),
      ...chores.map((_, index) => () => chores.splice(index, 1)[0]()),
    ];
  }

  async start() {
    if (this.phone) await this.object.ring(this.phone.twilio);
    else await this.object.start(this.mix.isWebRtc ? undefined : this.browser.accept);
    // A line is always there, and carries no events.
    if (this.phone) this.browser.socket = { up: [], down: [], relay: {}, isAway: false };
    await microtasks();
    if (!this.mix.isWebRtc) return;
    // The browser gets its answer only once the relay is watching, and then talks straight to the provider.
    while (this.link.moves().length > 0) this.link.moves()[0]();
    if (this.phone) return;
    const message = (frame: string) => this.session.receive(JSON.parse(frame));
    this.browser.socket = { up: [], down: [], relay: { message }, isAway: false };
  }

  resume() {
    // A call whose budget has run out meanwhile is refused, and ends.
    return this.object.resume(this.browser.accept, this.browser.received).catch((thrown) => {
      if (thrown.code !== "budget_exceeded") throw thrown;
    });
  }

  restart() {
    this.object.reset();
    this.#chores = [];
    this.browser.socket = undefined;
    for (const link of this.links) link.state = "closed";
  }

  /** Fires alarms until nothing is stored. Returns what was posted, and the keys that outlived the call. */
  async settle() {
    const { clock, object } = this;
    const { store, storage, live } = object;
    await live?.host.closed;
    while (!live && isAwaited(store, clock.now())) clock.pass(30_000);
    closeOrphan(store, "relay_restarted", clock.now());
    await store.sync();
    const [postings, keys] = [store.list("posting:"), storage.keys];
    const transcript = transcriptIn(store);
    const { record } = store.get("books");
    const chores = { ...choresOf(this.#config, this.#env, store), async hangUp() {}, async apologise() {} };
    await new CleanupJobs({ store, clock, log() {}, chores }).tidy();
    await microtasks();
    return { postings, keys, transcript, record };
  }

  #dial(relay) {
    if (this.refusals > 0 && this.refusals--) throw new RelayError("upstream_unavailable", "Refused.");
    this.links.push(new Link(this, relay));
    this.trace.note("dialled");
    if (!this.mix.isWebRtc || !this.session) {
      const session = new Session(this, (event) => session === this.session && this.#fromSession(event));
      this.session = session;
    }
    return this.link.peer;
  }

  #fromSession(event: Event) {
    this.link.down.push(event);
    if (this.mix.line === "sip") this.phone.fromProvider(event);
    else if (this.mix.isWebRtc) this.browser.socket?.down.push(JSON.stringify(event));
  }
}
