import type { Call } from "../call/call.ts";
import type { Provider } from "../call/ports.ts";
import { type ErrorCode, RelayError } from "../protocol/errors.ts";
import { asUpdate } from "../protocol/kinds.ts";
import { HEALTHY_MS } from "./failover.ts";
import { outagesOf, WORK } from "./outages.ts";
import type { Dial } from "./provider-socket.ts";
import { Reconnector } from "./reconnector.ts";
import { Refused } from "./request.ts";
import { Watchdog } from "./watchdog.ts";

/** The waits between attempts. A new call can be unknown to the provider's socket for a moment. */
const RETRY_MS = [100, 300, 600, 1000];

const FINAL: readonly ErrorCode[] = [
  "upstream_rejected_config",
  "upstream_quota_exceeded",
  "session_time_limit",
];

/** A socket that is attached to a WebRTC call. If it cannot be kept, the call ends: none is left unwatched. */
export function sideband(call: Call, upstream: number, dial: Dial): Provider {
  const { state, host } = call;
  const { kind } = state.plan;
  // A browser would see the watchdog's probes, and can tell by itself that nobody answers.
  const watchdog = state.hasScreen ? undefined : new Watchdog(call);
  // A phone hears nothing while the sideband is away, so one attempt that times out is its last.
  const patienceMs = state.hasScreen ? Number.POSITIVE_INFINITY : state.limits.upstreamTimeoutMs / 2;
  // A call can be made without credit, so only its sideband finds out whether there is any.
  const outage = outagesOf(host.plan.profile)[upstream];
  let awaySince = state.now;
  let failures = 0;

  function failed(error: RelayError): number {
    // This is how the end of a call shows: the sideband closes, and the call is not found again.
    if (state.connections > 0 && error instanceof Refused && error.isGone) host.life.end();
    if (error.code === "upstream_quota_exceeded") outage?.failed(host.life.now(), true);
    if (FINAL.includes(error.code)) throw error;
    // A socket that was never ready may still have shown the start of a response.
    if (state.activeResponse) call.gap({ lost: "events" });
    const wait = RETRY_MS[failures++];
    if (wait !== undefined && host.life.now() - awaySince < patienceMs) return wait;
    throw new RelayError(error.code, `The relay could not watch the call, and hung up. ${error.message}`);
  }

  return new Reconnector(call, {
    // A sideband gets no `session.created`, so an update is sent to learn that it is attached. Once the call
    // is under way, its open fields are the browser's, and are not set again.
    next() {
      // A session that has a start has had all its settings with the offer, and few of them can be set again.
      const isRejoining = state.connections > 0 || kind.opening === "session.start";
      const session = isRejoining ? kind.envelope : asUpdate(kind, state.settings.current());
      return { upstream, dial, session, isRejoining };
    },
    ready: (acknowledgement) => call.connected(acknowledgement),
    event(event) {
      if (WORK.has(event.type)) outage?.succeeded("work");
      call.fromProvider(event);
    },
    heard: () => watchdog?.heard(),
    dropped(connectedMs) {
      watchdog?.reset();
      awaySince = host.life.now();
      if (connectedMs >= HEALTHY_MS) failures = 0;
      call.gap({ lost: "events" });
    },
    failed,
  });
}
