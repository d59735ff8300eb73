import type { Call } from "../call/call.ts";
import { muteResponse, stopResponse } from "../call/commands.ts";
import type { Feature } from "../call/ports.ts";
import { isAllowed, owedReplies } from "../call/queue.ts";
import type { Ending } from "../call/state/changes.ts";
import { isOutOfBand } from "../call/state/requests.ts";
import { isUnderWay } from "../call/state/tool-calls.ts";
import { itemAddedBy } from "../protocol/client-events.ts";

/** The most that the last words may take to be generated, and then to be played. */
const SPEAKING_MS = 30_000;
const PLAYING_MS = 60_000;

/** Allowed beyond the audio's length: for the network, or for a client that will say when it is done. */
const SLACK_MS = { guessed: 1000, confirmed: 5000 };

/** Ends a call that has begun to end, without cutting off its last words. */
export function goodbye(call: Call): Feature {
  const { state, caller, host } = call;
  /** Set once the last words have been sent: when that was, and when they will have been played. */
  let said: { at: number; playedAt: number } | undefined;

  function hasMoreToSay(ending: Ending): boolean {
    const { requests, toolCalls } = owedReplies(state);
    // A tool that is running on the server would be aborted by the end.
    const isAwaited = ending.goodbye
      ? toolCalls.some((tool) => tool.owner === "server" && isUnderWay(tool))
      : toolCalls.length > 0;
    return isAwaited || requests.some((request) => !isOutOfBand(request));
  }

  return {
    admit(event) {
      const isOutput = itemAddedBy(event)?.type === "function_call_output";
      const isAboutThePast =
        event.type === "conversation.item.retrieve" || event.type === "conversation.item.truncate";
      return !state.ending || isOutput || isAboutThePast || event.type === "session.close"
        ? event
        : undefined;
    },
    obey({ type }) {
      if (type === "relay.playback.finished" && said) host.life.end(state.ending?.error);
    },
    changed(change) {
      if (change.type === "ending") said = undefined;
      if (change.type !== "response_started" || !state.ending?.goodbye) return;
      // It was asked for, or turn detection started it, just before the call began to end.
      const { response } = change;
      if (isAllowed(state, response.request) && !response.request.isCancelled) return;
      muteResponse(state, response, "nothing");
      stopResponse(state, response, "cancelled");
    },
    update() {
      const { ending } = state;
      if (!ending) return;
      if (!said && !hasMoreToSay(ending)) {
        said = { at: state.now, playedAt: state.now };
        caller.announce({ type: "relay.session.ending" });
      }
      // Where the provider plays the audio, that may start only after the response has ended.
      if (said) said.playedAt = Math.min(said.at + PLAYING_MS, Math.max(said.playedAt, state.playback.until));
      const slack = caller.hearsRelay ? SLACK_MS.confirmed : SLACK_MS.guessed;
      if (call.isPast(said ? said.playedAt + slack : ending.since + SPEAKING_MS)) host.life.end(ending.error);
    },
  };
}
