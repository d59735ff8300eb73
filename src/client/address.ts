/** A host with no scheme, as in `relay.example.com` or `localhost:8787`. `URL` would take it for something else. */
const BARE_HOST = /^(localhost|[\w-]+(\.[\w-]+)+|\[[\da-f:]+\]|[\w-]+(?=:\d))(:\d+)?([/?#]|$)/i;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])([:/?#]|$)/i;
/** The part of a pasted URL that the client adds by itself. */
const ROUTE = /\/v1(\/realtime(\/translations)?(\/calls|\/client_secrets)?|\/live\/sessions)?$/i;

/**
 * The relay's `/v1/realtime`, from the `url` option in any of the ways that people write it.
 * A relay may be mounted at a path that itself ends in `/v1`, so such a `url` has a second reading.
 */
export function realtimeAddress(written: string, page: string): { url: string; fallbackUrl?: string } {
  const text = written.trim();
  const scheme = BARE_HOST.test(text) ? (LOOPBACK.test(text) ? "http://" : "https://") : "";
  const { origin, pathname } = new URL((scheme + text).replace(/^ws(s?:)/i, "http$1"), page);
  const path = pathname.replace(/\/+$/, "");
  const url = `${origin}${path.replace(ROUTE, "")}/v1/realtime`;
  return path.endsWith("/v1") ? { url, fallbackUrl: `${origin}${path}/v1/realtime` } : { url };
}

/** Sends a request to the first reading of an address. The second is used if only that has such a route. */
export async function fromEither(
  { url, fallbackUrl }: { url: string; fallbackUrl?: string },
  send: (url: string) => Promise<Response>,
): Promise<Response> {
  // From another origin, a route that does not exist has no CORS headers, and so no status.
  const isMissing = (reply: Promise<Response>): Promise<boolean> =>
    reply.then(
      ({ status }) => status === 404,
      () => true,
    );
  const first = send(url);
  if (!fallbackUrl || !(await isMissing(first))) return first;
  const second = send(fallbackUrl);
  return (await isMissing(second)) ? first : second;
}

/** The relay's Live route, from its `/v1/realtime`. */
export function liveAddress(url: string): string {
  return url.replace(/realtime$/, "live/sessions");
}
