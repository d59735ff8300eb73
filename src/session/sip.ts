import type { Call } from "../call/call.ts";
import { transferOf } from "../call/transfer.ts";
import type { RelayEnv } from "../config/env.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { Settings } from "../policy/settings.ts";
import { toRelayError } from "../protocol/errors.ts";
import { type JsonObject, nest } from "../protocol/json.ts";
import { acceptCall, referCall, rejectCall } from "../providers/api.ts";
import { providerFor, resolveUpstream } from "../providers/endpoint.ts";
import { logCause, Refused } from "../providers/request.ts";
import { sipCall } from "./build-call.ts";
import type { Hosting } from "./host-call.ts";
import { sidebandDial } from "./websocket.ts";

/** A SIP call rings at one account, so it has no other upstream to go to. */
const UPSTREAM = 0;

/** No event says that a transfer has worked. If the call is still there after this, it has not. */
const TRANSFER_MS = 30_000;

const SIP_STATUS = { busy: 486, rejected: 603 };

export function refuseSip(
  profile: ResolvedProfile,
  env: RelayEnv,
  id: string,
  refusal: keyof typeof SIP_STATUS,
): Promise<void> {
  const provider = resolveUpstream(env, profile.upstreams[UPSTREAM]);
  return rejectCall(provider, id, SIP_STATUS[refusal], profile.limits.upstreamTimeoutMs);
}

/** A turn that ended before the sideband attached would pass a guardrail unseen, so the sideband turns detection on. */
function acceptedSession(settings: Settings): JsonObject {
  return nest(settings.isGuarded ? [["audio.input.turn_detection", null]] : [], settings.current());
}

/** Accepts the call with the profile's session, and watches it on a sideband. */
export async function answerSip(host: Hosting, id: string): Promise<Call> {
  const { plan, life, store, context, log } = host;
  const provider = await providerFor(plan, UPSTREAM, context.env);
  /** Each step is on disk before the provider is asked for it, so that a restart in between is cleaned up rightly. */
  const note = (line: { isOpenLine?: true; keptUntil?: number }): Promise<void> => {
    store.updateCharges(() => ({ providerCall: { id, upstream: UPSTREAM, ...line } }));
    return store.sync();
  };

  // The alarm has been set for a call that needs less watching.
  store.wakeAt(life.now());
  await note({ isOpenLine: true });
  life.throwIfEnded();
  const accepting = acceptCall(provider, plan, id, acceptedSession(new Settings(plan)));
  // A hang-up that overtook the accept would find no call, and leave it open.
  life.onEnd(() => accepting);
  await accepting.catch(async (thrown: unknown) => {
    logCause(log, toRelayError(thrown));
    // After any other failure, the call may have been answered all the same.
    if (thrown instanceof Refused && thrown.status < 500) await note({});
    throw thrown;
  });
  life.throwIfEnded();

  const call = sipCall(host, UPSTREAM, sidebandDial(provider, plan.kind, id));
  life.onEnd(async (error) => {
    const target = transferOf(call.state, error);
    if (!target) return;
    await note({ isOpenLine: true, keptUntil: life.now() + TRANSFER_MS });
    await referCall(provider, id, target, plan.profile.limits.upstreamTimeoutMs).catch((thrown: unknown) => {
      logCause(log, toRelayError(thrown));
      return note({ isOpenLine: true });
    });
  });
  call.start();
  return call;
}
