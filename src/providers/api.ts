import * as z from "zod";
import type { Plan } from "../config/plan.ts";
import { vendorOf } from "../config/upstream.ts";
import { RelayError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import { asUpdate, type Kind } from "../protocol/kinds.ts";
import { endpoint, type ResolvedUpstream, withSelector } from "./endpoint.ts";
import { mediaSession } from "./live/opening.ts";
import { postJson, Refused, request } from "./request.ts";
import { sessionFor } from "./wire.ts";

/** The least that the provider allows for one of its own keys. */
const SHORTEST_SECRET_SECONDS = 10;

const providerSecret = z.object({ value: z.string(), expires_at: z.number() });

const liveCall = z.object({
  session: z.object({ id: z.string().regex(/^[\w-]{1,200}$/) }),
  transport: z.object({ sdp: z.string() }),
});

function malformed(what: string): RelayError {
  return new RelayError("upstream_unavailable", `The provider's answer held no ${what}.`);
}

function deadline({ profile }: Plan): AbortSignal {
  return AbortSignal.timeout(profile.limits.upstreamTimeoutMs);
}

/** A session for a request that creates one, which is where its model is named. */
function withModel(provider: ResolvedUpstream, { kind, model }: Plan, session: JsonObject): JsonObject {
  return {
    ...sessionFor(provider.upstream, asUpdate(kind, session)),
    ...(!kind.intent && { model: provider.model ?? model }),
  };
}

/**
 * Opens a socket that has not been accepted yet. workerd ties `signal` to the socket as well as to the
 * handshake, so it must not be a timeout that is still running afterwards.
 */
async function openSocket(provider: ResolvedUpstream, url: URL, signal: AbortSignal): Promise<WebSocket> {
  const { webSocket } = await request(provider, url, { headers: { Upgrade: "websocket" }, signal });
  if (!webSocket) throw malformed("WebSocket");
  return webSocket;
}

export function openSession(
  provider: ResolvedUpstream,
  { kind, model }: Plan,
  signal: AbortSignal,
): Promise<WebSocket> {
  const selector: Record<string, string> = kind.intent
    ? { intent: kind.intent }
    : kind.name === "live"
      ? {}
      : { model: provider.model ?? model };
  const { socketUrl } = provider;
  const url = socketUrl ? withSelector(socketUrl, selector) : endpoint(provider, kind.path, selector);
  return openSocket(provider, url, signal);
}

export function openSideband(
  provider: ResolvedUpstream,
  kind: Kind,
  callId: string,
  signal: AbortSignal,
): Promise<WebSocket> {
  const url =
    kind.name === "live"
      ? endpoint(provider, `${kind.callsPath}/${callId}/attach`)
      : endpoint(provider, "/realtime", { call_id: callId });
  return openSocket(provider, url, signal);
}

async function postOffer(
  provider: ResolvedUpstream,
  plan: Plan,
  session: JsonObject,
  offer: string,
): Promise<Response> {
  const url = endpoint(provider, "/realtime/calls");
  if (vendorOf(provider.upstream).takesOffersWithSecret) {
    const { value } = await mintAtProvider(provider, plan, session, SHORTEST_SECRET_SECONDS);
    const bearer = { ...provider, credentials: { Authorization: `Bearer ${value}` } };
    const headers = { "Content-Type": "application/sdp" };
    return request(bearer, url, { method: "POST", headers, body: offer, signal: deadline(plan) });
  }
  const body = new FormData();
  body.set("sdp", offer);
  body.set("session", JSON.stringify(withModel(provider, plan, session)));
  return request(provider, url, { method: "POST", body, signal: deadline(plan) });
}

/** Makes a WebRTC call with the operator's session, and returns its id and its SDP answer. */
export async function createCall(
  provider: ResolvedUpstream,
  plan: Plan,
  session: JsonObject,
  offer: string,
): Promise<{ callId: string; answer: string }> {
  if (plan.kind.name === "live") {
    const body = {
      session: mediaSession(session, provider.model),
      transport: { type: "webrtc", sdp: offer },
    };
    const { data } = liveCall.safeParse(
      await postJson(provider, endpoint(provider, plan.kind.callsPath), body, deadline(plan)),
    );
    if (!data) throw malformed("session id");
    return { callId: data.session.id, answer: data.transport.sdp };
  }
  const response = await postOffer(provider, plan, session, offer);
  const [, callId] = /\/calls\/([\w-]{1,200})\/?(\?|$)/.exec(response.headers.get("Location") ?? "") ?? [];
  if (!callId) throw malformed("call id");
  return { callId, answer: await response.text() };
}

/** Resolves once the call is over, whoever ended it. */
export async function hangUp(
  provider: ResolvedUpstream,
  kind: Kind,
  callId: string,
  timeoutMs: number,
): Promise<void> {
  const url = endpoint(provider, `${kind.callsPath}/${callId}/hangup`);
  await request(provider, url, { method: "POST", signal: AbortSignal.timeout(timeoutMs) }).catch(
    (thrown: unknown) => {
      if (!(thrown instanceof Refused && thrown.isGone)) throw thrown;
    },
  );
}

async function control(
  provider: ResolvedUpstream,
  path: string,
  body: JsonObject,
  timeoutMs: number,
): Promise<void> {
  await postJson(
    provider,
    endpoint(provider, `/realtime/calls/${path}`),
    body,
    AbortSignal.timeout(timeoutMs),
  );
}

/** Answers a SIP call that is ringing. */
export function acceptCall(
  provider: ResolvedUpstream,
  plan: Plan,
  callId: string,
  session: JsonObject,
): Promise<void> {
  return control(
    provider,
    `${callId}/accept`,
    withModel(provider, plan, session),
    plan.profile.limits.upstreamTimeoutMs,
  );
}

export function rejectCall(
  provider: ResolvedUpstream,
  callId: string,
  sipStatus: number,
  timeoutMs: number,
): Promise<void> {
  return control(provider, `${callId}/reject`, { status_code: sipStatus }, timeoutMs);
}

/** Asks a SIP call's carrier to connect its caller to a number or a SIP address. */
export function referCall(
  provider: ResolvedUpstream,
  callId: string,
  target: string,
  timeoutMs: number,
): Promise<void> {
  return control(provider, `${callId}/refer`, { target_uri: target.replace(/^\+/, "tel:+") }, timeoutMs);
}

/** Mints one of the provider's own ephemeral keys. */
export async function mintAtProvider(
  provider: ResolvedUpstream,
  plan: Plan,
  session: JsonObject,
  seconds: number,
): Promise<z.output<typeof providerSecret>> {
  const body = {
    expires_after: { anchor: "created_at", seconds: Math.max(SHORTEST_SECRET_SECONDS, seconds) },
    session: withModel(provider, plan, session),
  };
  const url = endpoint(provider, `${plan.kind.path}/client_secrets`);
  const { data } = providerSecret.safeParse(await postJson(provider, url, body, deadline(plan)));
  if (!data) throw malformed("key");
  return data;
}
