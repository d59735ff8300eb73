import {
  type LeaseReply,
  type LeaseRequest,
  type Lender,
  parentOf,
  QuotaOverloaded,
  quotaUnavailable,
} from "../billing/lease-terms.ts";
import { notConfigured, type RelayEnv } from "../config/env.ts";
import { inJurisdiction, locationOf } from "../config/location.ts";
import { systemClock, withDeadline } from "../protocol/clock.ts";
import { objectOf } from "../protocol/json.ts";

export interface QuotaObject extends Rpc.DurableObjectBranded {
  lease(request: LeaseRequest, parent?: string): LeaseReply;
  release(session: string, spent: number, parent?: string): void;
  takeMint(perMinute: number): boolean;
}

export type QuotaEnv = RelayEnv & { RELAY_QUOTA?: DurableObjectNamespace<QuotaObject> };

/** The quota objects, by name. Any failure to reach one is `quota_unavailable`. */
export interface Quotas extends Lender {
  release(name: string, session: string, spent: number): Promise<void>;
  takeMint(name: string, perMinute: number): Promise<boolean>;
}

const PATIENCE_MS = 5000;

/** The waits before a lease is asked for again, each shortened by up to half at random. */
const RETRY_MS = [100, 400];

export function quotaNamespace(env: QuotaEnv): DurableObjectNamespace<QuotaObject> {
  if (env.RELAY_QUOTA) return env.RELAY_QUOTA;
  throw notConfigured("RELAY_QUOTA", "is not bound. Bind it to the RelayQuota class in wrangler.toml");
}

export function quotasOf(env: QuotaEnv, clock = systemClock): Quotas {
  /** A stub that has failed once stays broken, so each attempt gets a new one. */
  async function call<T>(
    name: string,
    method: (stub: DurableObjectStub<QuotaObject>) => Promise<T>,
    [waitMs, ...later]: number[] = [],
  ): Promise<T> {
    const stub = inJurisdiction(quotaNamespace(env), env).getByName(name, locationOf(env));
    try {
      return await withDeadline(PATIENCE_MS, () => method(stub), clock);
    } catch (thrown) {
      const { overloaded, retryable, durableObjectReset } = objectOf(thrown);
      if (overloaded) throw new QuotaOverloaded();
      if (waitMs === undefined || !(retryable || durableObjectReset)) throw quotaUnavailable();
      await new Promise<void>((resolve) => clock.after(waitMs * (0.5 + Math.random() / 2), resolve));
      return call(name, method, later);
    }
  }
  return {
    // Only a lease is tried again here. A mint would count twice, and a release has its own retries.
    lease: (name, request) => call<LeaseReply>(name, (stub) => stub.lease(request, parentOf(name)), RETRY_MS),
    release: (name, session, spent) => call(name, (stub) => stub.release(session, spent, parentOf(name))),
    takeMint: (name, perMinute) => call(name, (stub) => stub.takeMint(perMinute)),
  };
}
