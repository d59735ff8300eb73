import { notConfigured } from "../config/env.ts";
import { inJurisdiction, locationOf } from "../config/location.ts";
import type { PhoneLine } from "../config/phone.ts";
import type { TermsStore } from "../keys/grant.ts";
import { type ErrorCode, RelayError, toRelayError } from "../protocol/errors.ts";
import type { QuotaEnv } from "../quotas/quotas.ts";
import type { RecordsEnv } from "../records/bindings.ts";
import type { Answer, Ringing } from "./ringing.ts";
import type { AfterStream } from "./storage/session-store.ts";

export type EndResult = "ended" | "revoked" | "already_ended";

/** An error's class does not cross between objects, so a refusal is returned, as the arguments that make it again. */
export type Refusal = { code: ErrorCode; message: string; param: string | null };

export function asRefusal(thrown: unknown): Refusal {
  const { code, message, param } = toRelayError(thrown);
  return { code, message, param };
}

export function throwRefusal(refusal: Refusal | undefined): void {
  if (refusal) throw new RelayError(refusal.code, refusal.message, refusal.param);
}

/** What the Worker, and other objects, may call on a session's object. */
export interface SessionObject extends Rpc.DurableObjectBranded {
  fetch(request: Request): Promise<Response>;
  end(): Promise<EndResult>;
  forget(): Promise<void>;
  giveWay(): Promise<boolean>;
  tell(text: string, respond: boolean): Refusal | undefined;
  ring(ringing: Ringing): Promise<Answer>;
  streamEnded(): Promise<AfterStream>;
  prewarm(key: string): Promise<void>;
  storeTerms(sealed: string, expiresAt: number): Promise<void>;
  storedTerms(): string | undefined;
  noteWrite(binding: string, reason: string | null): void;
  failingWrites(): string[];
}

export type BoundEnv = QuotaEnv & RecordsEnv & { RELAY_SESSION?: DurableObjectNamespace<SessionObject> };

function sessionsOf(env: BoundEnv): DurableObjectNamespace<SessionObject> {
  if (env.RELAY_SESSION) return env.RELAY_SESSION;
  throw notConfigured("RELAY_SESSION", "is not bound. Bind it to the RelaySession class in wrangler.toml");
}

export function sessionObject(env: BoundEnv, id: string): DurableObjectStub<SessionObject> {
  const sessions = sessionsOf(env);
  return sessions.get(sessions.idFromString(id), locationOf(env));
}

/** An id from another namespace is refused by the runtime, so a made-up one wakes nothing. */
export function findSessionObject(env: BoundEnv, id: string): DurableObjectStub<SessionObject> | undefined {
  try {
    return sessionObject(env, id);
  } catch (thrown) {
    if (thrown instanceof RelayError) throw thrown;
    return undefined;
  }
}

export function newObjectId(env: BoundEnv): string {
  return inJurisdiction(sessionsOf(env), env).newUniqueId().toString();
}

function namedObject(env: BoundEnv, name: string): DurableObjectStub<SessionObject> {
  return inJurisdiction(sessionsOf(env), env).getByName(name, locationOf(env));
}

export function upkeepObject(env: BoundEnv): DurableObjectStub<SessionObject> {
  return namedObject(env, "upkeep");
}

/** A phone call's object is named after the call, so that a webhook which comes twice finds the same one. */
export function phoneObject(
  env: BoundEnv,
  line: PhoneLine,
  callId: string,
): DurableObjectStub<SessionObject> {
  return namedObject(env, `${line}:${callId}`);
}

/** Oversized terms go in a second object of this class. The session's own stays untouched until the client connects. */
export function termsStoreOf(env: BoundEnv): TermsStore {
  return {
    async store(sealed, expiresAt) {
      const id = newObjectId(env);
      await sessionObject(env, id).storeTerms(sealed, expiresAt);
      return id;
    },
    fetch: (id) => sessionObject(env, id).storedTerms(),
  };
}
