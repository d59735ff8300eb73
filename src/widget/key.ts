import { fromEither, realtimeAddress } from "../client/address.ts";
import { failure, reported } from "../client/errors.ts";
import type { Key } from "../client/types.ts";
import { parseJson, textOf, valueAt } from "../protocol/json.ts";

interface KeySource {
  /** The relay, which mints for a public profile or a visitor whom `authenticate` knows. */
  url: string;
  /** The app's own route, to ask in its place. */
  keyUrl?: string;
  profile?: string;
}

function post(address: string, { keyUrl, profile }: KeySource): Promise<Response> {
  return fetch(address, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ profile }),
    // The relay allows cookies from each origin that it lists. Another server may not.
    credentials: keyUrl ? "same-origin" : "include",
  }).catch((thrown: unknown) => {
    const message = `${address} could not be reached, or its origins do not list ${location.origin}.`;
    throw failure("connection_failed", message, thrown);
  });
}

/** Gets a key. The reply may be the relay's own, a JSON string, or the bare key. */
export async function fetchKey(source: KeySource): Promise<Key> {
  const response = await (source.keyUrl
    ? post(source.keyUrl, source)
    : fromEither(realtimeAddress(source.url, location.href), (url) => post(`${url}/client_secrets`, source)));
  const text = await response.text();
  const body = parseJson(text);
  if (!response.ok || valueAt(body, "error")) {
    const code = valueAt(body, "error.code") ?? (response.status === 401 ? "invalid_api_key" : undefined);
    const message = `${response.url} answered ${response.status}. ${textOf(valueAt(body, "error.message")) ?? ""}`;
    throw reported({ error: { code, message: message.trim() } }, "key_failed");
  }
  const value = textOf(valueAt(body, "value")) ?? textOf(body) ?? text.trim();
  return { value, session: { type: textOf(valueAt(body, "session.type")) } };
}
