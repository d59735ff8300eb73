import type { Call } from "../call/call.ts";
import { beginEnding } from "../call/commands.ts";
import type { StoredRequest } from "../call/host.ts";
import type { Feature } from "../call/ports.ts";
import { owedReplies } from "../call/queue.ts";
import { type Entry, unansweredCalls } from "../call/state/entry.ts";
import { isOutOfBand, type Request } from "../call/state/requests.ts";
import { RelayError } from "../protocol/errors.ts";

/** Stores where the call stands, and takes it up from there after a restart. */
export function checkpoint(call: Call): Feature {
  const { state, host } = call;
  const { storage, restarted } = host;
  if (!host.resumable) return {};
  const stored = { turn: storage.get("turn"), ending: storage.get("ending") };
  let lastTurn = JSON.stringify(stored.turn ?? { owesReply: false, requests: [] });
  let awaitsItem = false;

  return {
    prepare() {
      if (!restarted) return;
      const entries = restarted.entries();
      const turn = stored.turn ?? { owesReply: seemsToOweReply(entries, restarted.midResponse) };
      call.gap({ lost: "memory", entries, turn, hasStarted: storage.hasStarted });
      const { ending } = stored;
      if (ending)
        call.run(() => beginEnding(state, new RelayError(ending.code, ending.message), ending.goodbye));
    },
    changed(change) {
      if (change.type === "configured" && change.byCaller) storage.put("choices", state.settings.choices());
      awaitsItem ||= change.type === "speech_committed";
      if (change.type !== "ending") return;
      const { error, goodbye } = change.ending;
      storage.put("ending", { code: error.code, message: error.message, goodbye });
    },
    update() {
      const { requests, toolCalls } = owedReplies(state);
      const owed = requests.filter((request) => !isOutOfBand(request) && !request.isCancelled);
      const owesReply =
        owed.length > 0 ||
        toolCalls.some(({ isWithdrawn }) => !isWithdrawn) ||
        !call.isPast(state.clientFollowsUpUntil);
      const essentials = owed.flatMap(essentialsOf);
      // The operator's words do not stand in for the reply to speech, which a block may have taken out of the history.
      const isPlainReply = (request: Request): boolean =>
        request.source === "turn_detection" && !request.script;
      if (essentials.length > 0 && owed.some(isPlainReply))
        essentials.push({ source: "turn_detection", params: {} });
      const turn = { owesReply, requests: essentials };
      if (JSON.stringify(turn) !== lastTurn) storage.put("turn", turn);
      lastTurn = JSON.stringify(turn);
      // The provider's next event adds the speech's item, and without that there is nothing to answer.
      if (awaitsItem) storage.putOff();
      awaitsItem = false;
    },
  };
}

/** What a restart could not tell from the history. The goodbye is stored with the ending. */
function essentialsOf({ source, script, instructions, inheritedParams, params }: Request): StoredRequest[] {
  const { output_modalities } = { ...inheritedParams, ...params };
  if (source === "goodbye" || !(script || instructions || output_modalities)) return [];
  return [{ source, script, instructions, params: output_modalities ? { output_modalities } : {} }];
}

/** For a call that was stored with no `turn` record, the history has to tell. */
function seemsToOweReply(entries: readonly Entry[], midResponse: boolean): boolean {
  // A reply that was cut off before its first word has answered nothing.
  const lastReply = entries.findLastIndex(({ role, text }) => role === "assistant" && text !== "");
  const isUnread = ({ type, role, status }: Entry): boolean =>
    type === "message" ? role === "user" && midResponse : type !== "function_call" && status === "completed";
  return unansweredCalls(entries).length > 0 || entries.slice(lastReply + 1).some(isUnread);
}
