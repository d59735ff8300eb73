import type { Call } from "../call/call.ts";
import { transferOf } from "../call/transfer.ts";
import type { RelayEnv } from "../config/env.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import { Settings } from "../policy/settings.ts";
import { toRelayError } from "../protocol/errors.ts";
import { type JsonObject, nest } from "../protocol/json.ts";
import { acceptCall, referCall, rejectCall } from "../providers/api.ts";
import { providerFor, resolveProvider } from "../providers/endpoint.ts";
import { logCause } from "../providers/request.ts";
import { sipCall } from "./build-call.ts";
import type { Hosting } from "./host-call.ts";
import { sidebandDial } from "./websocket.ts";

/** A SIP call rings at one account, so it has no other upstream to go to. */
const UPSTREAM = 0;

/** No event says that a transfer has worked. If the call is still there after this, it has not, and is hung up. */
const TRANSFER_MS = 45_000;

const SIP_STATUS = { busy: 486, rejected: 603 };

export function refuseSip(
  profile: ResolvedProfile,
  env: RelayEnv,
  id: string,
  refusal: keyof typeof SIP_STATUS,
): Promise<void> {
  const provider = resolveProvider(env, profile.upstreams[UPSTREAM]);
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
  // Stored first, so that a call which is accepted is hung up whatever happens next.
  store.updateCharges(() => ({ providerCall: { id, upstream: UPSTREAM } }));
  await acceptCall(provider, plan, id, acceptedSession(new Settings(plan))).catch((thrown: unknown) => {
    logCause(log, toRelayError(thrown));
    throw thrown;
  });
  store.updateCharges(() => ({ providerCall: { id, upstream: UPSTREAM, isOpenLine: true } }));
  // The alarm has been set for a call that needs less watching.
  store.wakeAt(life.now());
  life.throwIfEnded();

  const call = sipCall(host, UPSTREAM, sidebandDial(provider, plan.kind, id));
  life.onEnd(async (error) => {
    const target = transferOf(call.state, error);
    if (!target) return;
    try {
      await referCall(provider, id, target, plan.profile.limits.upstreamTimeoutMs);
      store.updateCharges(() => ({
        providerCall: { id, upstream: UPSTREAM, keptUntil: life.now() + TRANSFER_MS },
      }));
    } catch (thrown) {
      logCause(log, toRelayError(thrown));
    }
  });
  call.start();
  return call;
}
