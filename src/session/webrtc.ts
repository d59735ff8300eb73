import { Settings } from "../policy/settings.ts";
import { createCall, hangUp } from "../providers/api.ts";
import { providerFor } from "../providers/endpoint.ts";
import { withFailover } from "../providers/failover.ts";
import { sidebandCall } from "./build-call.ts";
import type { Hosting } from "./host-call.ts";
import { sidebandDial } from "./websocket.ts";

/** Makes the call, and gives the browser its answer only once the relay is watching. */
export async function answerOffer(host: Hosting, request: Request, offer: string): Promise<Response> {
  const { plan, life, context } = host;
  const session = new Settings(plan).current();
  const { upstream, provider, callId, answer } = await withFailover(plan.profile, host, async (upstream) => {
    const provider = await providerFor(plan, upstream, context.env);
    const call = await createCall(provider, plan, session, offer);
    host.store.updateCharges(() => ({ providerCall: { id: call.callId, upstream } }));
    return { upstream, provider, ...call };
  });
  // The operator may have ended the session meanwhile, and its charges may be settled already.
  if (life.ended) await hangUp(provider, plan.kind, callId, plan.profile.limits.upstreamTimeoutMs);
  life.throwIfEnded();
  host.spend.connected();

  const dial = sidebandDial(provider, plan.kind, callId);
  const call = sidebandCall(host, upstream, dial, request.headers.has("X-OpenAI-Agents-SDK"));
  call.start();
  await call.caller.watched;
  if (plan.kind.name === "live")
    return Response.json(
      { session: { id: host.id }, transport: { type: "webrtc", sdp: answer } },
      { status: 201 },
    );
  const headers = {
    "Content-Type": "application/sdp",
    Location: `${new URL(request.url).pathname}/${callId}`,
  };
  return new Response(answer, { status: 201, headers });
}
