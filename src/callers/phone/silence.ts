// A page can show that nothing is coming. A phone cannot, so its line must never be left silent.
import type { Call } from "../../call/call.ts";
import { requestReply } from "../../call/commands.ts";
import { owedReplies } from "../../call/queue.ts";
import { isOutOfBand } from "../../call/state/requests.ts";
import type { CallState } from "../../call/state/state.ts";
import { isUnderWay } from "../../call/state/tool-calls.ts";
import { RelayError } from "../../protocol/errors.ts";
import { type JsonObject, objectOf, objectsOf, valueAt, type WireEvent } from "../../protocol/json.ts";

const TICK_MS = 2000;

/** What a reply is given to start in, after a stall or on a new connection. */
const LAST_TRY_MS = 5000;

function isAboutToSpeak({ requests }: CallState): boolean {
  return [...requests].some((request) => !isOutOfBand(request));
}

/** Has the agent speak first, unless the profile says otherwise or its `onStart` has seen to that. */
export function greet(call: Call): void {
  const { state, host } = call;
  const isArranged = isAboutToSpeak(state) || state.history.entries.some(({ role }) => role === "assistant");
  if (host.plan.profile.phone?.greets !== false && !isArranged) call.run(() => requestReply(state));
}

/** Ends the call if this event is a reply's failure, and nothing else is being said or will be. */
export function checkAnswered(state: CallState, { response }: WireEvent): void {
  const { status, status_details, output } = objectOf(response);
  // The provider's content filter or the limit on tokens can stop a reply before its first word.
  const isStopped = status === "incomplete" && valueAt(status_details, "reason");
  if ((status !== "failed" && !isStopped) || state.ending) return;
  const isHeard = ({ id, type, phase }: JsonObject): boolean =>
    type === "message" &&
    phase !== "commentary" &&
    // A sideband knows only that something is playing.
    (state.seesCaller ? Boolean(state.history.get(id)?.audioMs) : state.playback.until > state.now);
  const isBusy = state.speech.phase === "speaking" || owedReplies(state).toolCalls.length > 0;
  if (!isBusy && !isAboutToSpeak(state) && !objectsOf(output).some(isHeard))
    throw new RelayError("upstream_unavailable", "The provider failed to reply.");
}

/** Each wait for the provider has a limit of its own, but they add up. This ends the call when the sum is too long. */
export function limitWaiting({ state, host: { life }, protocol }: Call): void {
  const mostMs = Math.max(protocol.stallMs + LAST_TRY_MS, 3 * state.limits.upstreamTimeoutMs);
  let since = state.now;

  function look(): void {
    const [now, { connection, playback, speech }] = [life.now(), state];
    const isWaiting = !state.isConnected || isAboutToSpeak(state);
    // How long a tool or the last words may take is settled elsewhere.
    if (!isWaiting || state.ending || [...state.openToolCalls].some(isUnderWay)) since = now;
    const quietMs = now - Math.max(since, playback.until, speech.holdsFloorUntil, state.userActedAt);
    const isFresh = connection.phase !== "connecting" && now - connection.since < LAST_TRY_MS;
    if (quietMs >= mostMs && !isFresh)
      throw new RelayError("upstream_timeout", "The caller has waited too long for a reply.");
    life.after(TICK_MS, look);
  }
  life.after(TICK_MS, look);
}
