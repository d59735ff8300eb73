import { DurableObject } from "#platform";
import type { ResolvedConfig } from "../config/resolve.ts";
import { sessionIdOf } from "../keys/grant.ts";
import { createLog } from "./log.ts";
import { asRefusal, type BoundEnv, type EndResult, type Refusal, type SessionObject } from "./namespace.ts";
import { refuseAndLog } from "./refusal.ts";
import type { Answer, Ringing } from "./ringing.ts";
import { SessionLifecycle } from "./session-lifecycle.ts";
import { type AfterStream, SessionStore } from "./storage/session-store.ts";
import { Upkeep } from "./upkeep.ts";

export type SessionClass = new (state: DurableObjectState, env: BoundEnv) => DurableObject<BoundEnv>;

/** Makes the Durable Object class. One object serves one key, and so one call. */
export function defineSessionObject(config: ResolvedConfig): SessionClass {
  return class RelaySession extends DurableObject<BoundEnv> implements SessionObject {
    readonly #id = sessionIdOf({ objectId: this.ctx.id.toString() });
    readonly #store = new SessionStore(this.ctx.storage);
    readonly #lifecycle = new SessionLifecycle(this.#id, config, this.env, this.#store, () =>
      this.ctx.abort("An ended call's socket was never read."),
    );
    readonly #upkeep = new Upkeep(
      this.ctx.storage,
      this.env,
      config.retention,
      createLog({ config, env: this.env }),
    );

    override fetch(request: Request): Promise<Response> {
      const log = createLog({ config, env: this.env }, { session_id: this.#id });
      return this.#lifecycle.open(request).catch((thrown: unknown) => refuseAndLog(request, thrown, log));
    }

    override alarm(): Promise<void> {
      return Upkeep.isIn(this.ctx.storage) ? this.#upkeep.step() : this.#lifecycle.wake();
    }

    end(): Promise<EndResult> {
      return this.#lifecycle.end();
    }

    forget(): Promise<void> {
      return this.#lifecycle.forget();
    }

    giveWay(): Promise<boolean> {
      return this.#lifecycle.giveWay();
    }

    tell(text: string, respond: boolean): Refusal | undefined {
      try {
        this.#lifecycle.tell(text, respond);
        return undefined;
      } catch (thrown) {
        return asRefusal(thrown);
      }
    }

    ring(ringing: Ringing): Promise<Answer> {
      return this.#lifecycle.ring(ringing);
    }

    async streamEnded(): Promise<AfterStream> {
      return this.#lifecycle.phone.streamEnded();
    }

    /** A refusal is not reported from here. The client gets it when it connects. */
    prewarm(key: string): Promise<void> {
      return this.#lifecycle.prewarm(key).catch(() => {});
    }

    /** As a `TermsStore`, the object holds another's terms until their key expires. */
    async storeTerms(sealed: string, expiresAt: number): Promise<void> {
      this.#store.put("terms", { sealed });
      this.#store.put("claim", { until: expiresAt });
      this.#store.wakeAt(expiresAt);
      await this.#store.sync();
    }

    storedTerms(): string | undefined {
      return this.#store.get("terms")?.sealed;
    }

    noteWrite(binding: string, reason: string | null): void {
      this.#upkeep.wake().noteWrite(binding, reason);
    }

    failingWrites(): string[] {
      return this.#upkeep.wake().failingWrites();
    }
  };
}
