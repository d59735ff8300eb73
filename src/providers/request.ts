import { fromProvider, type Log, ProviderError } from "../call/log.ts";
import { vendorOf } from "../config/upstream.ts";
import { identifier, RelayError } from "../protocol/errors.ts";
import { objectOf } from "../protocol/json.ts";
import { knownFailure, withCode } from "../vendors/failures.ts";
import type { ResolvedUpstream } from "./endpoint.ts";

/** The provider said no, with this status. */
export class Refused extends RelayError {
  readonly status: number;

  constructor({ code, message }: RelayError, status: number, cause: ProviderError) {
    super(code, message);
    this.cause = cause;
    this.status = status;
  }

  /** What was asked about, a call, does not exist or no longer does. */
  get isGone(): boolean {
    return this.status === 404 || this.status === 410;
  }
}

/** Tells the operator what is behind a failed request. */
export function logCause(log: Log, { cause, code }: RelayError): void {
  const detail = { ...fromProvider(cause), isForDebugging: true };
  if (cause) log("upstream.error", { code: identifier(objectOf(cause).code) ?? code }, detail);
}

/** Sends one request to the provider. A refusal becomes an error that repeats only its code. */
export async function request(
  provider: ResolvedUpstream,
  url: URL,
  init: RequestInit & { headers?: Record<string, string> },
): Promise<Response> {
  // A redirect would carry the provider's key to another host.
  const headers = { ...provider.credentials, ...provider.headers, ...init.headers };
  const options = { ...init, headers, redirect: "manual" } as const;
  const response = await fetch(url, options).catch((thrown: unknown) => {
    if (thrown instanceof Error && thrown.name === "TimeoutError")
      throw new RelayError(
        "upstream_timeout",
        "The provider did not answer within limits.upstreamTimeoutMs.",
      );
    const unreachable = new RelayError("upstream_unavailable", "The provider could not be reached.");
    throw Object.assign(unreachable, { cause: thrown });
  });
  if (response.ok || response.webSocket) return response;

  const { status } = response;
  const body: unknown = await response.json().catch(() => undefined);
  const { error } = objectOf(body);
  const failure = vendorOf(provider.upstream).failure?.(body) ?? knownFailure(error, status);
  const unknown = withCode(`The provider answered with status ${status}`, objectOf(error).code);
  throw new Refused(
    failure ?? new RelayError("upstream_unavailable", unknown),
    status,
    new ProviderError(error, status),
  );
}

export async function postJson(
  provider: ResolvedUpstream,
  url: URL,
  body: unknown,
  signal: AbortSignal,
): Promise<unknown> {
  const headers = { "Content-Type": "application/json" };
  const response = await request(provider, url, {
    method: "POST",
    headers,
    body: JSON.stringify(body),
    signal,
  });
  return response.json().catch(() => undefined);
}
