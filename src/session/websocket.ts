import type { Accept, ClientOptions } from "../callers/websocket/client-connection.ts";
import type { RelayEnv } from "../config/env.ts";
import type { Plan } from "../config/plan.ts";
import { BETA } from "../protocol/beta.ts";
import { GA } from "../protocol/dialect.ts";
import { forBackend } from "../protocol/final-codes.ts";
import type { Kind } from "../protocol/kinds.ts";
import { openSession, openSideband } from "../providers/api.ts";
import { providerFor, type ResolvedUpstream } from "../providers/endpoint.ts";
import type { Dial } from "../providers/provider-socket.ts";
import { type Handshake, switchProtocols } from "./handshake.ts";
import { acceptPeer } from "./socket.ts";

export function dialler(plan: Plan, env: RelayEnv): (index: number) => Dial {
  return (index) => async (events, signal) =>
    acceptPeer(await openSession(await providerFor(plan, index, env), plan, signal), events);
}

export function sidebandDial(provider: ResolvedUpstream, kind: Kind, callId: string): Dial {
  return async (events, signal) => acceptPeer(await openSideband(provider, kind, callId, signal), events);
}

export function clientOptions(
  { terms, kind }: Plan,
  { hearsRelay, binaryAudio, announcesBeta }: Handshake,
): ClientOptions {
  const isBeta = announcesBeta || terms.dialect === "beta";
  const dialect = isBeta && kind.dialect === GA ? BETA : kind.dialect;
  return { hearsRelay, binaryAudio, dialect: terms.isBackend ? forBackend(dialect) : dialect };
}

/** Answers an upgrade, and hands the relay's end of it to `attach`. */
export function upgrade(handshake: Handshake, attach: (accept: Accept) => void): Response {
  const { 0: theirs, 1: ours } = new WebSocketPair();
  attach((events) => acceptPeer(ours, events));
  return switchProtocols(theirs, handshake);
}
