import type { Call } from "../call/call.ts";
import { handleOf, unsteerable } from "../call/handle.ts";
import type { Log } from "../call/log.ts";
import type { WebSocketCaller } from "../callers/websocket/websocket-caller.ts";
import { readRelayKeys } from "../config/env.ts";
import { KEY_SECONDS } from "../config/limits.ts";
import { type Plan, planSession } from "../config/plan.ts";
import { profileNamed, type ResolvedConfig } from "../config/resolve.ts";
import { type Grant, issueResumeKey, openKey, sealTerms, termsOf } from "../keys/grant.ts";
import { systemClock } from "../protocol/clock.ts";
import { endedByOperator, RelayError } from "../protocol/errors.ts";
import { outagesOf } from "../providers/outages.ts";
import type { ProviderSocket } from "../providers/provider-socket.ts";
import { eraseTranscript } from "../records/erasure.ts";
import { checkBindings } from "./bindings.ts";
import { webSocketCall } from "./build-call.ts";
import { choresOf } from "./chores.ts";
import { claimKey, claimResumeKey, sessionEnded, storedTerms, unclaim } from "./claims.ts";
import { CleanupJobs, WATCH_MS } from "./cleanup-jobs.ts";
import { type Handshake, readHandshake, receivedBy } from "./handshake.ts";
import { type Hosting, hostCall } from "./host-call.ts";
import { createLog } from "./log.ts";
import { type BoundEnv, type EndResult, termsStoreOf } from "./namespace.ts";
import { readOffer } from "./offer.ts";
import { PhoneSession } from "./phone-session.ts";
import { lenderOf } from "./places.ts";
import { checkQuotas, PrewarmedSession } from "./prewarm.ts";
import type { Answer, Ringing } from "./ringing.ts";
import { checkRoute } from "./routes.ts";
import type { SessionStore } from "./storage/session-store.ts";
import { closeOrphan, isAwaited, openCharges } from "./storage/stored-charges.ts";
import { answerOffer } from "./webrtc.ts";
import { clientOptions, dialler, upgrade } from "./websocket.ts";

/** A WebRTC call has no `call` here, since nothing outside it can steer it. */
type HostedCall = { host: Hosting; call?: Call<WebSocketCaller> };

/** The life of one key's session: redeeming the key, hosting its call, and seeing that the call is settled. */
export class SessionLifecycle {
  readonly phone: PhoneSession;
  readonly #id: string;
  readonly #config: ResolvedConfig;
  readonly #env: BoundEnv;
  readonly #store: SessionStore;
  readonly #cleanup: CleanupJobs;
  readonly #reset: () => void;
  /** The call, from its start until its charges are closed. */
  #live: HostedCall | undefined;

  #warm: PrewarmedSession | undefined;

  constructor(id: string, config: ResolvedConfig, env: BoundEnv, store: SessionStore, reset: () => void) {
    this.#id = id;
    this.#config = config;
    this.#env = env;
    this.#store = store;
    this.#reset = reset;
    this.phone = new PhoneSession({ env, store, host: (plan, serve) => this.#hostPhone(plan, serve) });
    this.#cleanup = new CleanupJobs({
      store,
      clock: systemClock,
      log: createLog({ config, env }, { session_id: id }),
      chores: choresOf(config, env, store),
      eraseTranscript: () => eraseTranscript(env, id),
    });
  }

  async open(request: Request): Promise<Response> {
    if (new URL(request.url).pathname.endsWith("/stream")) return this.phone.openStream(request);
    const handshake = readHandshake(request);
    const grant = await openKey(handshake.key ?? "", readRelayKeys(this.#env), Date.now());
    return grant.resume ? this.#resume(request, handshake, grant) : this.#start(request, handshake, grant);
  }

  ring(ringing: Ringing): Promise<Answer> {
    return this.phone.ring(
      profileNamed(this.#config, ringing.profile),
      ringing,
      this.#logFor(ringing.profile),
    );
  }

  /** Opens the provider's connection for a key that has just been minted, if the quotas would admit its call. */
  async prewarm(key: string): Promise<void> {
    const grant = await openKey(key, readRelayKeys(this.#env), Date.now());
    const plan = await this.#planOf(grant);
    await checkQuotas(this.#id, plan, this.#env);
    // The browser may have got here first.
    if (this.#warm || this.#store.get("claim")) return;
    const [first, ...fallbacks] = outagesOf(plan.profile);
    if (fallbacks.length > 0 && !first?.mayTry(Date.now())) return;
    this.#warm = new PrewarmedSession(plan, this.#env, this.#logFor(plan.profile.name), grant.expiresAt);
  }

  /** Gives a live call's model a message that the browser does not see. */
  tell(text: string, respond: boolean): void {
    const { host, call = this.phone.call } = this.#live ?? {};
    if (!host || host.life.ended) throw new RelayError("session_not_found", "No call with this id is live.");
    const session = call ? handleOf(call) : unsteerable(this.#id);
    session.addContext(text);
    if (respond) session.respond();
  }

  /** The alarm. Open charges with no call mean that the object was restarted under one. */
  async wake(): Promise<void> {
    if (!this.#live && !isAwaited(this.#store, Date.now())) this.#closeOrphan("relay_restarted");
    await this.#cleanup.tidy();
  }

  /** Hangs up a live call, or revokes a key that has not been used. */
  async end(): Promise<EndResult> {
    const host = this.#live?.host;
    let ending: EndResult = "ended";
    this.#warm?.close();
    if (host) {
      host.life.end(endedByOperator());
      await host.closed;
    } else if (!this.#store.get("claim")) {
      this.#store.put("claim", { until: Date.now() + KEY_SECONDS.most * 1000, revoked: true });
      ending = "revoked";
    } else if (!this.#closeOrphan("ended_by_operator")) ending = "already_ended";
    await this.#cleanup.tidy();
    await this.#store.sync();
    return ending;
  }

  /** The same user is starting another call, and has no place for it. Returns whether this one has freed its own. */
  async giveWay(): Promise<boolean> {
    const { host, call } = this.#live ?? {};
    if (host && !host.life.ended && !(await call?.caller.connection.isGone())) return false;
    host?.life.end(
      new RelayError("connection_lost", "The client had gone, and its user has started another call."),
    );
    if (host) await host.closed;
    else if (this.#closeOrphan("relay_restarted")) void this.#cleanup.tidy();
    return this.#cleanup.freePlace();
  }

  /** Ends the session, and makes sure that nothing that is still to be written brings it back. */
  async forget(): Promise<void> {
    this.#store.updateCharges(() => ({ erased: true, transcriptMs: undefined }));
    this.#store.delete("expiry");
    await this.end();
    this.#store.clearWords();
  }

  async #start(request: Request, handshake: Handshake, grant: Grant): Promise<Response> {
    const [store, secrets] = [this.#store, readRelayKeys(this.#env)];
    const plan = await this.#planOf(grant);
    const { terms } = plan;
    checkRoute(request, plan);
    const offer = plan.profile.transport === "webrtc" ? await readOffer(request) : undefined;
    const { sessionSeconds, resumeSeconds } = plan.profile.limits;
    const graceMs = handshake.hearsRelay && !offer ? resumeSeconds * 1000 : 0;
    const [sealed, resumeKey] = await Promise.all([
      sealTerms(terms, secrets[0]),
      graceMs > 0
        ? issueResumeKey(grant, secrets[0], Date.now() + sessionSeconds * 1000 + graceMs)
        : undefined,
    ]);

    claimKey(store, grant, sealed, Date.now());
    this.#openCharges(plan, graceMs);
    return this.#host(plan, grant, (live) => {
      live.host.log("session.start", { user: terms.user, model: plan.model });
      if (offer) return answerOffer(live.host, request, offer);
      const options = {
        client: clientOptions(plan, handshake),
        dialler: dialler(plan, this.#env),
        resumeKey,
      };
      return upgrade(handshake, (accept) => {
        const start = (prewarmed?: ProviderSocket): void => {
          live.call = webSocketCall(live.host, { ...options, prewarmed });
          live.call.caller.connection.attach(accept);
          live.call.start();
        };
        if (this.#warm) this.#warm.handTo(start);
        else start();
      });
    });
  }

  async #resume(request: Request, handshake: Handshake, grant: Grant): Promise<Response> {
    const [store, secrets] = [this.#store, readRelayKeys(this.#env)];
    const received = receivedBy(request);
    const plan =
      this.#live?.host.plan ??
      planSession(profileNamed(this.#config, grant.profile), await storedTerms(store, secrets));
    checkRoute(request, plan);
    const resumeKey = await issueResumeKey(grant, secrets[0], grant.expiresAt);

    claimResumeKey(store, grant);
    const { host, call } = this.#live ?? {};
    if (host) {
      await store.sync();
      if (!call || host.life.ended) throw sessionEnded();
      return upgrade(handshake, (accept) =>
        call.caller.connection.resume(accept, received, resumeKey, false),
      );
    }
    return this.#host(plan, grant, (live) => {
      const client = clientOptions(plan, { ...handshake, hearsRelay: true });
      const restored = webSocketCall(live.host, { client, dialler: dialler(plan, this.#env) });
      live.call = restored;
      return upgrade(handshake, (accept) => {
        restored.caller.connection.resume(accept, received, resumeKey, true);
        restored.start();
      });
    });
  }

  #hostPhone(plan: Plan, serve: (host: Hosting) => Promise<Answer>): Promise<Answer> {
    checkBindings(plan.profile, this.#env);
    this.#openCharges(plan, 0);
    return this.#host(plan, undefined, ({ host }) => serve(host));
  }

  #openCharges(plan: Plan, graceMs: number): void {
    const { context } = plan.terms;
    if (context && this.#config.onSessionEnd) this.#store.put("context", context);
    this.#store.wakeAt(Date.now() + WATCH_MS);
    openCharges(this.#store, this.#id, plan, Date.now(), graceMs);
  }

  /** Hosts the call whose charges are open, and has `serve` answer once it is on disk and within its quotas. */
  async #host<Reply>(
    plan: Plan,
    grant: Grant | undefined,
    serve: (live: HostedCall) => Reply | Promise<Reply>,
  ): Promise<Reply> {
    const [id, env, store] = [this.#id, this.#env, this.#store];
    const log = this.#logFor(plan.profile.name);
    const host = hostCall({
      id,
      plan,
      env,
      clock: systemClock,
      log,
      store,
      quotas: lenderOf(env, store.get("books")?.quotas),
      reset: this.#reset,
    });
    const live = { host };
    this.#live = live;
    void host.closed.then(() => {
      this.#live = undefined;
      this.#warm?.close();
      return this.#cleanup.tidy();
    });
    let isAdmitted = false;
    try {
      await Promise.all([store.sync(), host.spend.admit()]);
      isAdmitted = true;
      host.life.throwIfEnded();
      host.spend.start();
      void this.#cleanup.tidy();
      return await serve(live);
    } catch (thrown) {
      const isUntried = thrown instanceof RelayError && thrown.code === "quota_unavailable" && !isAdmitted;
      if (grant && isUntried && !host.life.ended) {
        this.#live = undefined;
        unclaim(store, grant);
      } else host.life.fail(thrown);
      throw thrown;
    }
  }

  async #planOf(grant: Grant): Promise<Plan> {
    const terms = await termsOf(grant, readRelayKeys(this.#env), termsStoreOf(this.#env));
    return planSession(profileNamed(this.#config, grant.profile), terms);
  }

  #logFor(profile: string): Log {
    return createLog({ config: this.#config, env: this.#env }, { session_id: this.#id, profile });
  }

  #closeOrphan(reason: string): boolean {
    const record = closeOrphan(this.#store, reason, Date.now());
    if (!record) return false;
    this.#logFor(record.profile)("session.end", { reason, ms: Date.now() - record.startedAt });
    return true;
  }
}
