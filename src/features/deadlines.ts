import type { Call } from "../call/call.ts";
import type { Feature } from "../call/ports.ts";
import { owedReplies } from "../call/queue.ts";
import { nameLimit } from "../config/limits.ts";
import { RelayError } from "../protocol/errors.ts";

/** Ends a call that has lasted too long, or whose user neither acts, nor waits for an answer, nor listens to one. */
export function deadlines(call: Call): Feature {
  const { state, host } = call;
  const { limits } = state;
  let wasWaiting = false;
  let waitedUntil = 0;

  return {
    update() {
      if (call.isPast(host.endsAt))
        throw new RelayError(
          "session_time_limit",
          `The call reached ${nameLimit(limits, "sessionSeconds")}.`,
        );

      const { requests, toolCalls } = owedReplies(state);
      const isWaiting =
        state.isBeginning ||
        // With no provider, nobody can tell whether the user is speaking.
        (!state.isConnected && state.outbox.waiting.length + call.caller.backlog > 0) ||
        requests.some(({ isPrompted }) => isPrompted) ||
        toolCalls.some(({ origin }) => origin?.isPrompted !== false);
      if (wasWaiting) waitedUntil = state.now;
      wasWaiting = isWaiting;
      if (isWaiting || state.ending) return;

      const { playback, speech } = state;
      const listensUntil = playback.isPrompted ? playback.until : 0;
      // Where the relay sees the audio, each frame of speech counts for itself.
      const speaksUntil = !state.seesCaller && speech.phase === "speaking" ? speech.holdsFloorUntil : 0;
      const idleFrom = Math.max(state.userActedAt, waitedUntil, listensUntil, speaksUntil);
      if (call.isPast(idleFrom + limits.idleSeconds * 1000))
        throw new RelayError("idle_time_limit", `The call was idle for ${nameLimit(limits, "idleSeconds")}.`);
    },
  };
}
