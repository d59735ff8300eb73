import * as z from "zod";
import type { Terms } from "../config/plan.ts";
import { RelayError } from "../protocol/errors.ts";
import { anyObject } from "../protocol/fields.ts";
import { seal, unseal } from "./seal.ts";

/** The official SDKs run in a browser only with a key that starts `ek_`. */
const PREFIX = "ek_";

/** Well inside the 8 KB that common proxies allow for a header. */
const LONGEST_KEY = 4096;

/** What a key entitles its holder to: one session, on one profile, started before `expiresAt`. */
export interface Grant {
  /** The id of the session's Durable Object. */
  objectId: string;
  profile: string;
  /** Milliseconds since the epoch. */
  expiresAt: number;
  /** The terms themselves or, if they are too large for a header, their id in a `TermsStore`. */
  terms: Terms | string;
  /** Set in a resume key, whose terms are with its session: the first is 1, and each use gives the next. */
  resume?: number;
}

/** Where oversized terms wait, sealed, until their key is used or expires. */
export interface TermsStore {
  store(sealed: string, expiresAt: number): Promise<string>;
  fetch(id: string): Promise<string | undefined>;
}

const termsSchema = z.object({
  user: z.string().optional(),
  address: z.string().optional(),
  context: anyObject.optional(),
  session: anyObject.optional(),
  overlay: anyObject.optional(),
  choices: anyObject.optional(),
  dialect: z.literal("beta").optional(),
  isBackend: z.literal(true).optional(),
  line: z.enum(["twilio", "sip"]).optional(),
});

const grantV1 = z.object({
  v: z.literal(1),
  objectId: z.string(),
  profile: z.string(),
  expiresAt: z.number(),
  terms: z.union([termsSchema, z.string()]),
  resume: z.int().min(1).optional(),
});

const sealedTermsV1 = z.object({ v: z.literal(1), terms: termsSchema });

function invalidKey(): RelayError {
  return new RelayError("invalid_api_key", "This is not a key that the relay minted.");
}

export function keyExpired(): RelayError {
  return new RelayError("key_expired", "This key has expired. Mint a new one just before connecting.");
}

export function sealTerms(terms: Terms, secret: string): Promise<string> {
  return seal({ v: 1, terms }, secret);
}

export async function unsealTerms(sealed: string, secrets: readonly string[]): Promise<Terms | undefined> {
  return sealedTermsV1.safeParse(await unseal(sealed, secrets)).data?.terms;
}

export async function issueKey(
  grant: Grant & { terms: Terms },
  secret: string,
  termsStore: TermsStore,
): Promise<string> {
  const key = PREFIX + (await seal({ v: 1, ...grant }, secret));
  if (key.length <= LONGEST_KEY) return key;
  const terms = await termsStore.store(await sealTerms(grant.terms, secret), grant.expiresAt);
  return PREFIX + (await seal({ v: 1, ...grant, terms }, secret));
}

/** The key that follows `used`, for coming back to the same session. */
export async function issueResumeKey(used: Grant, secret: string, expiresAt: number): Promise<string> {
  const { objectId, profile, resume = 0 } = used;
  return PREFIX + (await seal({ v: 1, objectId, profile, expiresAt, terms: {}, resume: resume + 1 }, secret));
}

/** Refuses a forged or expired key. Whether it has been used is for its session's object to say. */
export async function openKey(key: string, secrets: readonly string[], now: number): Promise<Grant> {
  if (!key.startsWith(PREFIX) || key.length > LONGEST_KEY) throw invalidKey();
  const { data: grant } = grantV1.safeParse(await unseal(key.slice(PREFIX.length), secrets));
  if (!grant) throw invalidKey();
  if (now >= grant.expiresAt) throw keyExpired();
  return grant;
}

export async function termsOf(
  grant: Grant,
  secrets: readonly string[],
  termsStore: TermsStore,
): Promise<Terms> {
  if (typeof grant.terms !== "string") return grant.terms;
  const sealed = await termsStore.fetch(grant.terms);
  if (sealed === undefined) throw keyExpired();
  const terms = await unsealTerms(sealed, secrets);
  if (!terms) throw invalidKey();
  return terms;
}

/** The id that clients, logs and the operator know a session by. */
export function sessionIdOf(grant: Pick<Grant, "objectId">): string {
  return `sess_${grant.objectId}`;
}

export function objectIdOf(sessionId: string): string {
  return sessionId.replace(/^sess_/, "");
}
