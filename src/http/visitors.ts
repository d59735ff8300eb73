import { sha256 } from "hono/utils/crypto";
import { expandIPv6 } from "hono/utils/ipaddr";
import * as z from "zod";
import { userQuotaName } from "../billing/lease-terms.ts";
import { readSecret } from "../config/env.ts";
import { nameLimit } from "../config/limits.ts";
import type { Terms } from "../config/plan.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { RelayError } from "../protocol/errors.ts";
import { type QuotaEnv, quotasOf } from "../quotas/quotas.ts";

const SITEVERIFY = "https://challenges.cloudflare.com/turnstile/v0/siteverify";
const SITEVERIFY_MS = 5000;

const verdict = z.object({ success: z.literal(true), hostname: z.string() });

/** Stands for the caller's address. One household has a whole IPv6 /64, so that counts as one. */
export async function addressOf(request: Request): Promise<string> {
  const address = request.headers.get("CF-Connecting-IP") ?? "";
  const network = /^[\da-f:]*:[\da-f:]*$/i.test(address)
    ? expandIPv6(address.toLowerCase()).slice(0, 19)
    : address;
  return (await sha256(network))?.slice(0, 32) ?? "";
}

export async function limitMinting({ limits }: ResolvedProfile, terms: Terms, env: QuotaEnv): Promise<void> {
  if (await quotasOf(env).takeMint(userQuotaName(terms), limits.mintsPerMinute)) return;
  throw new RelayError("rate_limit_exceeded", `Minting faster than ${nameLimit(limits, "mintsPerMinute")}.`);
}

/** What a caller must show who has nothing but a public profile's name. */
export async function checkPublicMinter(
  request: Request,
  profile: ResolvedProfile,
  token: string | undefined,
  env: QuotaEnv,
): Promise<void> {
  const origin = URL.parse(request.headers.get("Origin") ?? "");
  if (!origin)
    throw new RelayError("origin_not_allowed", "A public profile serves only the pages in its origins.");
  const secret = profile.public?.turnstile;
  if (!secret) return;

  const failed = (why: string): RelayError => new RelayError("challenge_failed", why, "turnstile_token");
  if (!token) throw failed("This profile needs a Turnstile token in 'turnstile_token'.");
  const remoteip = request.headers.get("CF-Connecting-IP") ?? "";
  const body = new URLSearchParams({ secret: readSecret(env, secret.env), response: token, remoteip });
  const reply: unknown = await fetch(SITEVERIFY, {
    method: "POST",
    body,
    signal: AbortSignal.timeout(SITEVERIFY_MS),
  })
    .then((response) => response.json())
    .catch(() => {
      throw failed("Turnstile could not be reached. Try again.");
    });
  if (verdict.safeParse(reply).data?.hostname !== origin.hostname)
    throw failed("Turnstile did not accept this token for this site.");
}
