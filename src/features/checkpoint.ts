import type { Call } from "../call/call.ts";
import { beginEnding } from "../call/commands.ts";
import type { StoredRequest } from "../call/host.ts";
import type { Feature } from "../call/ports.ts";
import { owedReplies } from "../call/queue.ts";
import { type Entry, unansweredCalls } from "../call/state/entry.ts";
import { isOutOfBand, type Request } from "../call/state/requests.ts";
import { followsUp, spokenOf } from "../call/state/rounds.ts";
import { hasNews, type ToolCall } from "../call/state/tool-calls.ts";
import { RelayError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";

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
      const calls = toolCalls.filter(({ isWithdrawn }) => !isWithdrawn);
      const owesReply = owed.length + calls.length > 0 || !call.isPast(state.clientFollowsUpUntil);
      const turn = { owesReply, requests: requestsToStore(owed, calls) };
      if (JSON.stringify(turn) !== lastTurn) storage.put("turn", turn);
      lastTurn = JSON.stringify(turn);
      // The provider's next event adds the speech's item, and without that there is nothing to answer.
      if (awaitsItem) storage.putOff();
      awaitsItem = false;
    },
  };
}

/** Every reply that a restart should ask for, or none if the history can tell. The goodbye is stored with the ending. */
function requestsToStore(owed: readonly Request[], calls: readonly ToolCall[]): StoredRequest[] {
  const made = calls.filter(({ phase }) => phase.name !== "streaming");
  // A request that has led to a tool call, or that waits for one, is served by that call's follow-up.
  const asked = owed.filter(
    (request) =>
      request.source !== "goodbye" &&
      !made.some(({ origin }) => origin === request) &&
      !(request.source === "client" && followsUp(request, made)),
  );
  // After a restart every call has its output. Only the operator's words, such as "Hold on", may pass over one.
  const speaksOf = (request: Request, toolCall: ToolCall): boolean =>
    !(request.script || request.instructions) ||
    (request.phase.name === "waiting" && hasNews(toolCall) && spokenOf(request, [toolCall]).length > 0);
  const unspoken = made.findLast((toolCall) => !asked.some((request) => speaksOf(request, toolCall)));
  const stored = asked.map(essentialsOf);
  if (unspoken) stored.push({ source: "follow_up", params: modalitiesOf(unspoken.origin) });
  const isPlain = ({ script, instructions, params }: StoredRequest): boolean =>
    !(script || instructions || params.output_modalities);
  return stored.every(isPlain) ? [] : stored;
}

function essentialsOf(request: Request): StoredRequest {
  const { source, script, instructions } = request;
  return { source, script, instructions, params: modalitiesOf(request) };
}

function modalitiesOf(request: Request | undefined): JsonObject {
  const { output_modalities } = { ...request?.inheritedParams, ...request?.params };
  return output_modalities ? { output_modalities } : {};
}

/** For a call that was stored with no `turn` record, the history has to tell. */
function seemsToOweReply(entries: readonly Entry[], midResponse: boolean): boolean {
  // A reply that was cut off before its first word has answered nothing.
  const lastReply = entries.findLastIndex(({ role, text }) => role === "assistant" && text !== "");
  const isUnread = ({ type, role, status }: Entry): boolean =>
    type === "message" ? role === "user" && midResponse : type !== "function_call" && status === "completed";
  return unansweredCalls(entries).length > 0 || entries.slice(lastReply + 1).some(isUnread);
}
