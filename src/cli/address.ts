import { withoutInvisible } from "../protocol/secrets.ts";

/** A relay, as somebody named it. */
export interface Address {
  /** The origin and the path that it is mounted under, without `/v1`. */
  base: string;
  host: string;
  isLocal: boolean;
  /** The key in a link to the console. */
  key: string | undefined;
}

/** The end of a URL that is one of the relay's routes or pages, and not where it is mounted. */
const OWN_PATH = /(\/v1(\/(realtime|relay|live|profiles)(\/.*)?)?|\/healthz|\/admin|\/(index|admin)\.html)?$/;

function isLocalHost(hostname: string): boolean {
  return /^(localhost|.*\.localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1\])$/.test(hostname);
}

/** Takes whatever people have at hand: a host, a port, a client's base URL, a route, or the console's link. */
export function parseAddress(typed: string): Address {
  const text = withoutInvisible(typed)
    .replace(/^\s*\[.*\]\((.+)\)\s*$/, "$1")
    .replace(/^[\s"'`<(“‘]+|[\s"'`>)”’.,;]+$/g, "")
    .replace(/^:?(?=\d+(\/|$))/, "localhost:");
  const [, scheme, rest] = /^(?:([a-z]+):\/\/)?(.*)$/is.exec(text) ?? [];
  const isMistyped = !/^(https?|wss?)$/i.test(scheme ?? "http") || /^(https?|wss?)[:;/]/i.test(rest ?? "");
  // What follows the path may be a key.
  const shown = typed.replace(/[?#].*/s, "").replace(/\/\/[^/]*@/, "//");
  if (isMistyped || !URL.canParse(`http://${rest}`))
    throw new Error(`"${shown}" is not a relay's URL, such as https://relay.example.com or localhost:8787.`);

  // The key travels in the clear only to this machine, or where both the scheme and a port ask for that.
  const { hostname, port } = new URL(`http://${rest}`);
  const isLocal = isLocalHost(hostname);
  const isPlain = scheme ? /^(http|ws)$/i.test(scheme) && (isLocal || port !== "") : isLocal;
  const url = new URL(`${isPlain ? "http" : "https"}://${rest}`);
  const path = url.pathname.replace(/\/+/g, "/").replace(/\/$/, "").replace(OWN_PATH, "");
  const isAdminPage = /\/admin(\.html)?\/?$/.test(url.pathname);
  const key = isAdminPage ? undefined : (new URLSearchParams(url.hash.slice(1)).get("key") ?? undefined);
  return { base: url.origin + path, host: url.host, isLocal, key };
}
