// Every call is a protocol, a caller, a provider and the list of features. Transports differ in the middle two.
import { Call } from "../call/call.ts";
import { live } from "../call/live/live.ts";
import type { Protocol } from "../call/ports.ts";
import { realtime } from "../call/realtime.ts";
import { Nobody } from "../callers/nobody.ts";
import type { Carrier } from "../callers/phone/carrier.ts";
import { SipCaller } from "../callers/phone/sip-caller.ts";
import { StreamCaller } from "../callers/phone/stream-caller.ts";
import type { ClientOptions } from "../callers/websocket/client-connection.ts";
import { WebSocketCaller } from "../callers/websocket/websocket-caller.ts";
import { featuresOf } from "../features/index.ts";
import type { Peer } from "../protocol/peer.ts";
import { ProviderSession } from "../providers/provider-session.ts";
import type { Dial, ProviderSocket } from "../providers/provider-socket.ts";
import { sideband } from "../providers/sideband.ts";
import type { Hosting } from "./host-call.ts";

const protocol = (call: Call): Protocol => (call.state.plan.kind.name === "live" ? live : realtime)(call);

export interface WebSocketCallOptions {
  client: ClientOptions;
  dialler(upstream: number): Dial;
  resumeKey?: string;
  prewarmed?: ProviderSocket;
}

export function webSocketCall(
  host: Hosting,
  { client, dialler, resumeKey, prewarmed }: WebSocketCallOptions,
): Call<WebSocketCaller> {
  return new Call(host, {
    protocol,
    seesCaller: true,
    isSoleWriter: true,
    hasScreen: true,
    caller: (call) => new WebSocketCaller(call, client, resumeKey),
    provider: (call) => new ProviderSession(call, dialler, prewarmed),
    features: featuresOf({ spend: host.spend }),
  });
}

export function sidebandCall(
  host: Hosting,
  upstream: number,
  dial: Dial,
  answersEveryCall: boolean,
): Call<Nobody> {
  return new Call(host, {
    protocol,
    seesCaller: false,
    // Live's data channel lets the browser add nothing to the session.
    isSoleWriter: host.plan.kind.name === "live",
    hasScreen: true,
    caller: () => new Nobody(),
    provider: (call) => sideband(call, upstream, dial),
    features: featuresOf({ spend: host.spend, answersEveryCall }),
  });
}

export function streamCall(
  host: Hosting,
  carrier: Carrier,
  peer: Peer,
  dialler: (upstream: number) => Dial,
): Call<StreamCaller> {
  return new Call(host, {
    protocol,
    seesCaller: true,
    isSoleWriter: true,
    hasScreen: false,
    caller: (call) => new StreamCaller(call, carrier, peer),
    provider: (call) => new ProviderSession(call, dialler),
    features: featuresOf({ spend: host.spend }),
  });
}

export function sipCall(host: Hosting, upstream: number, dial: Dial): Call<SipCaller> {
  return new Call(host, {
    protocol,
    seesCaller: false,
    isSoleWriter: true,
    hasScreen: false,
    caller: (call) => new SipCaller(call),
    provider: (call) => sideband(call, upstream, dial),
    features: featuresOf({ spend: host.spend }),
  });
}
