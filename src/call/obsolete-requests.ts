import { endRequest } from "./commands.ts";
import type { Caller, Protocol } from "./ports.ts";
import { isObsolete } from "./queue.ts";
import { isOperators, isOutOfBand, requestsIn } from "./state/requests.ts";
import type { CallState } from "./state/state.ts";

/** Ends the requests that need no response any more. A client that awaits one is shown it as cancelled. */
export function dropObsoleteRequests(state: CallState, protocol: Protocol, caller: Caller): void {
  // From the last, so that of two that are the same the first stays.
  for (const request of requestsIn(state, "waiting").reverse()) {
    if (!isObsolete(state, request)) continue;
    endRequest(state, request);
    const isAwaited = !request.wasShown && !isOperators(request) && !isOutOfBand(request) && !state.ending;
    if (request.isCancelled && isAwaited && state.activeResponse?.shows !== "everything")
      for (const event of protocol.cancelled?.(request) ?? []) caller.show(event);
  }
}
