import { objectsOf, parseJson, valueAt } from "../protocol/json.ts";

/** Something answered, but not as a relay does. */
export class NotARelay extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** What a relay says is wrong with it, or `undefined` if it is ready. Throws if no relay answers at `base`. */
export async function healthProblem(
  base: string,
  timeoutMs = 10_000,
  signal?: AbortSignal,
): Promise<{ code: string; message: string } | undefined> {
  const timeout = AbortSignal.timeout(timeoutMs);
  const response = await fetch(`${base}/healthz`, {
    redirect: "manual",
    signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
  });
  const body = parseJson(await response.text());
  if (response.ok && valueAt(body, "status") === "ok") return undefined;
  const code = valueAt(body, "error.code");
  if (code === "not_configured" || code === "writes_failing")
    return { code, message: String(valueAt(body, "error.message")) };
  const elsewhere = response.headers.get("Location");
  throw new NotARelay(
    elsewhere
      ? `${base}/healthz redirects to ${elsewhere}.`
      : `${base}/healthz answered ${response.status}, and not as a relay does.`,
    response.status,
  );
}

/** What a relay has to say about the models in its profiles, a line for each. */
export async function warningsAt(base: string, key: string): Promise<string[]> {
  const response = await fetch(`${base}/v1/relay/profiles`, {
    headers: { Authorization: `Bearer ${key}` },
    redirect: "manual",
    signal: AbortSignal.timeout(10_000),
  });
  return warningsIn(valueAt(parseJson(await response.text()), "data"));
}

export function warningsIn(profiles: unknown): string[] {
  return objectsOf(profiles).flatMap(({ name, warnings }) =>
    Array.isArray(warnings) ? warnings.map((warning) => `Warning for profiles.${name}: ${warning}`) : [],
  );
}
