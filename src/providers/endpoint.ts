import { sha256 } from "hono/utils/crypto";
import { notConfigured, type RelayEnv, readSecret, readVariable } from "../config/env.ts";
import type { Plan } from "../config/plan.ts";
import { type FromEnv, parseUrl, type Upstream, vendorOf } from "../config/upstream.ts";

/** An upstream with its variables read: where the Realtime API is, and how the relay proves who it is there. */
export interface ResolvedUpstream {
  upstream: Upstream;
  /** An `http(s)` URL whose path has no trailing slash. */
  baseUrl: URL;
  socketUrl: URL | undefined;
  credentials: Record<string, string>;
  headers: Record<string, string>;
  /** Its name for the session's model, if it has one of its own. */
  model: string | undefined;
}

export function resolveUpstream(env: RelayEnv, upstream: Upstream): ResolvedUpstream {
  const read = (value: string | FromEnv): string =>
    typeof value === "string" ? value : readSecret(env, value.env);
  const readUrl = (value: string | FromEnv): URL => {
    const url = parseUrl(read(value));
    if (url) return url;
    throw notConfigured(
      typeof value === "string" ? "baseUrl" : value.env,
      "is not an https:// or wss:// URL",
    );
  };
  const { standard, locate, credentials } = vendorOf(upstream);
  const { url = "", urlVariable, keyVariable = "" } = standard ?? {};

  const override = urlVariable && readVariable(env, urlVariable) ? { env: urlVariable } : undefined;
  const baseUrl = readUrl(upstream.baseUrl ?? override ?? url);
  // People paste a trailing slash, or the socket's own URL.
  baseUrl.pathname = baseUrl.pathname.replace(/(\/realtime|\/live\/sessions)?\/*$/, "");
  const pastedModel = locate?.(baseUrl);

  const headers = Object.entries(upstream.headers ?? {}).map(([name, value]) => [name, read(value)]);
  return {
    upstream,
    baseUrl,
    socketUrl: upstream.socketUrl ? readUrl(upstream.socketUrl) : undefined,
    credentials: credentials(read(upstream.apiKey ?? { env: keyVariable })),
    headers: Object.fromEntries(headers),
    model: upstream.model ?? pastedModel,
  };
}

/** A position in the profile's list. A call that was stored may name one that has since been removed. */
export function upstreamAt({ profile }: Pick<Plan, "profile">, index: number): Upstream {
  return profile.upstreams[index] ?? profile.upstreams[0];
}

/** One of a session's upstreams. It is told a hash of the user, to tell an abusive one from the rest. */
export async function providerFor(plan: Plan, index: number, env: RelayEnv): Promise<ResolvedUpstream> {
  const provider = resolveUpstream(env, upstreamAt(plan, index));
  const hash = plan.terms.user && (await sha256(plan.terms.user));
  return hash
    ? { ...provider, headers: { "OpenAI-Safety-Identifier": hash, ...provider.headers } }
    : provider;
}

/** A pasted socket URL may have brought a selector of its own, and the provider takes only one. */
export function withSelector(address: URL, selector: Record<string, string>): URL {
  const url = new URL(address);
  for (const name of ["model", "intent", "call_id"]) url.searchParams.delete(name);
  for (const [name, value] of Object.entries(selector)) url.searchParams.set(name, value);
  return url;
}

export function endpoint(
  { baseUrl }: ResolvedUpstream,
  path: string,
  selector: Record<string, string> = {},
): URL {
  const url = withSelector(baseUrl, selector);
  url.pathname = url.pathname.replace(/\/$/, "") + path;
  return url;
}
