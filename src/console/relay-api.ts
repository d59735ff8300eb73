import { type JsonObject, objectOf, objectsOf, textOf, valueAt } from "../protocol/json.ts";

export interface Profile {
  name: string;
  type: string;
  transport: string;
}

const PATIENCE_MS = 15_000;
const WRONG_KEY = "That is not this relay’s key. It takes RELAY_API_KEY, not the provider’s key.";

/** An error that the relay answered with. */
export class Refusal extends Error {
  readonly code: string | undefined;

  constructor(message: string, code: string | undefined) {
    super(message);
    this.code = code;
  }
}

/** Calls a route of the relay that served the page. With no key it goes as a visitor would, cookies and all. */
export async function request(
  path: string,
  key: string,
  method = "GET",
  body?: JsonObject,
): Promise<JsonObject> {
  if (/[^ -~]/.test(key)) throw new Error("The key has a character that no key can have.");
  const response = await fetch(path, {
    method,
    headers: {
      ...(key && { Authorization: `Bearer ${key}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("The relay could not be reached.");
  });
  const reply = objectOf(await response.json().catch(() => undefined));
  if (response.ok) return reply;
  if (response.status === 401 && !key) throw new Error("Enter the relay key: the value of RELAY_API_KEY.");
  const message = textOf(valueAt(reply, "error.message")) ?? `The relay answered ${response.status}.`;
  throw new Refusal(message, textOf(valueAt(reply, "error.code")));
}

export async function listProfiles(key: string): Promise<Profile[]> {
  const { data, authenticated } = await request("/v1/relay/profiles", key).catch((thrown: unknown) => {
    throw thrown instanceof Refusal && thrown.code === "invalid_api_key" ? new Error(WRONG_KEY) : thrown;
  });
  if (key && authenticated === false) throw new Error(WRONG_KEY);
  return objectsOf(data).map(({ name, type, transport }) => ({
    name: String(name),
    type: textOf(type) ?? "realtime",
    transport: textOf(transport) ?? "websocket",
  }));
}

export async function mint(
  key: string,
  profile: string,
): Promise<{ value: string; session: { type?: string } }> {
  const reply = await request("/v1/realtime/client_secrets", key, "POST", { profile });
  return { value: String(reply.value), session: { type: textOf(valueAt(reply, "session.type")) } };
}

/** Takes the key out of a `#key=…` link, and the link out of the address bar and the tab's history. */
export function takeLinkedKey(): string | undefined {
  const encoded = /^#key=(.*)$/.exec(location.hash)?.[1];
  if (encoded === undefined) return undefined;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    return decodeURIComponent(encoded);
  } catch {
    return encoded;
  }
}
