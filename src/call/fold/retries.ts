// When a request goes back into the queue: after a failure, a gap, a stall or a collision.
import { redactError } from "../../policy/upstream-errors.ts";
import { errorEvent, RelayError } from "../../protocol/errors.ts";
import { type JsonObject, objectOf, valueAt } from "../../protocol/json.ts";
import { endRequest, refuseRequest, sendNow } from "../commands.ts";
import { isHidden, isOperators, isOutOfBand, type Request } from "../state/requests.ts";
import { hasAnswered, type RunningResponse } from "../state/responses.ts";
import { type CallState, UNSEEN_RESPONSE_MS } from "../state/state.ts";

/** The waits before a failed response is asked for again. Their number bounds the retries after a gap too. */
const RETRY_MS = [500, 1000, 2000];

/** A response that the relay has not seen, and that gives no sign through this many collisions, has stalled. */
const COLLISIONS = { stalled: 12, most: 16 };

/** Failures that say nothing against the request, by code or by type. */
const PASSING = /^(server_error|(\w+_)?rate_limit_(exceeded|error))$/;

/** Puts the request back in the queue if its response has ended without an answer, for a cause that may pass. */
export function asksAgain(state: CallState, response: RunningResponse, result: JsonObject): boolean {
  const { request, stop, outputs } = response;
  // A tool that needs no reply has run. If the turn were opened again, a forced choice would run it twice.
  const hasCalled = outputs.some(({ item }) => item.call_id && item.status === "completed");
  if (hasCalled && request.source === "turn_detection") request.source = "follow_up";
  // Only new speech of the user's causes this, so it needs no bound of its own.
  if (stop?.cause === "unscreened") return requeue(request, 0);
  if (stop) return stop.asksAgain && result.status !== "completed" && retryStopped(state, request);
  const hasShownWords = state.hasScreen && Boolean(outputs.at(-1)?.text);
  const isSilent = isHidden(request) || (!hasAnswered(response) && !hasShownWords);
  const error = objectOf(valueAt(result, "status_details.error"));
  return result.status === "failed" && isSilent && retryIfPassing(state, request, error);
}

/** Returns whether `error` refuses one of the relay's requests. The provider does not always name the event. */
export function foldRefusedRequest(state: CallState, error: JsonObject): boolean {
  const hasCollided = error.code === "conversation_already_has_active_response";
  const isRefused = (request: Request): boolean =>
    "eventId" in request.phase &&
    (error.event_id ? error.event_id === request.phase.eventId : hasCollided && !isOutOfBand(request));
  const refused = [...state.requests].filter(isRefused);
  const request = refused.find(({ phase }) => phase.name === "sent") ?? refused[0];
  if (!request) return false;

  // The response that it crossed has heard the speech already.
  if (request.phase.name === "crossed" && request.source === "turn_detection") endRequest(state, request);
  else if (!(hasCollided ? retryCollided(state, request) : retryIfPassing(state, request, error)))
    giveUp(state, request, error);
  return true;
}

/** A caller with no screen cannot be shown the provider's error, and would go on waiting. */
function giveUp(state: CallState, request: Request, error: JsonObject): void {
  if (!state.hasScreen) {
    refuseRequest(state, request, new RelayError("upstream_unavailable", "The provider refused to reply."));
    return;
  }
  if (!isOperators(request))
    state.changes.push({ type: "notice", event: errorEvent(redactError(error), request.clientEventId) });
  endRequest(state, request);
}

/** A caller with no screen cannot see that a reply has stalled or been lost for the last time. */
function retryStopped(state: CallState, request: Request): boolean {
  if (retry(state, request, false)) return true;
  if (!state.hasScreen && !state.ending && !isHidden(request) && !request.isCancelled)
    refuseRequest(state, request, new RelayError("upstream_unavailable", "The provider failed to reply."));
  return false;
}

function retryCollided(state: CallState, request: Request): boolean {
  if (request.phase.name !== "crossed" && !state.activeResponse) {
    state.busyUntil = state.now + UNSEEN_RESPONSE_MS;
    if (request.collisions === COLLISIONS.stalled) sendNow(state, { type: "response.cancel" });
  }
  return ++request.collisions <= COLLISIONS.most && requeue(request, 0);
}

function retryIfPassing(state: CallState, request: Request, { code, type }: JsonObject): boolean {
  return [code, type].some((name) => PASSING.test(String(name))) && retry(state, request, true);
}

function retry(state: CallState, request: Request, backsOff: boolean): boolean {
  const wait = RETRY_MS[request.retries++];
  // The relay never saw what a WebRTC browser asked of an out-of-band response.
  if (wait === undefined || (isOutOfBand(request) && !state.isSoleWriter)) return false;
  return requeue(request, backsOff ? state.now + wait : 0);
}

function requeue(request: Request, notBefore: number): true {
  request.phase = { name: "waiting", notBefore };
  return true;
}
