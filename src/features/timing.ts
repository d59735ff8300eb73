import type { Call } from "../call/call.ts";
import type { Feature } from "../call/ports.ts";
import { isOutOfBand } from "../call/state/requests.ts";
import type { RunningResponse } from "../call/state/responses.ts";
import { toolOf } from "../call/state/rounds.ts";
import type { CallState } from "../call/state/state.ts";
import { hasNews, isUnderWay, type ToolCall } from "../call/state/tool-calls.ts";
import { itemAddedBy } from "../protocol/client-events.ts";
import { addToolCall, addTurn, type Share } from "../protocol/timing.ts";

/** Once nothing has been owed to a turn for this long, whatever the model says next is not its reply. */
const UNANSWERED_MS = 10_000;

const LONGEST_NAME = 64;

/** The user has finished a turn, and has been sent nothing in reply. */
interface Wait {
  since: number;
  /** The value of `state.turn` that a reply must have read. */
  turn: number;
  spent: Record<Share, number>;
  /** What it has been waiting for since `lookedAt`. */
  share: Share;
  lookedAt: number;
  idleSince?: number;
  reply?: RunningResponse;
}

/** What the turn waits for now. Nothing, if no reply is on its way. */
function awaited(state: CallState, { turn, reply }: Wait): Share | undefined {
  const toolCalls = [...state.openToolCalls].filter(({ isWithdrawn }) => !isWithdrawn);
  const requests = [...state.requests].filter((request) => !isOutOfBand(request));
  if (toolCalls.some((toolCall) => isUnderWay(toolCall) && toolCall.turn >= turn)) return "tools";
  if (requests.some(({ phase }) => phase.name === "sent" || phase.name === "running")) return "provider";
  if (requests.length === 0 && !toolCalls.some(hasNews)) return undefined;
  if (!state.isConnected) return "provider";
  // Where input is screened, that is what keeps a turn's first request waiting.
  if (state.settings.isGuarded && reply?.shows !== "everything") return "guardrails";
  return requests.some(({ source }) => source === "turn_detection") ? "provider" : "other";
}

/** Reports outlive an erased session, so they take no name that a user could have chosen. */
function nameOf(state: CallState, toolCall: ToolCall): string | null {
  const isOperators = toolOf(state, toolCall) || (toolCall.owner === "provider" && state.seesCaller);
  return isOperators ? toolCall.name.slice(0, LONGEST_NAME) : null;
}

/** Times each turn until its first output, and each tool call until its result. */
export function timing({ state, host }: Call): Feature {
  let wait: Wait | undefined;
  let seen = { turn: state.turn, speech: state.speech };

  function begin(turn: number, since = state.now): void {
    const spent = { provider: 0, tools: 0, guardrails: 0, other: 0 };
    wait = { since, turn, spent, share: "other", lookedAt: since };
  }

  function account(open: Wait): void {
    open.spent[open.share] += state.now - open.lookedAt;
    open.lookedAt = state.now;
  }

  function finishToolCall(toolCall: ToolCall, outcome: string): void {
    const at = toolCall.startedAt;
    addToolCall(host.timing, { at, ms: host.life.now() - at, name: nameOf(state, toolCall), outcome });
  }

  host.life.onEnd(() => {
    for (const toolCall of state.openToolCalls)
      if (isUnderWay(toolCall)) finishToolCall(toolCall, "abandoned");
  });

  return {
    /** A turn goes on through a restart, unless a response was running, of which the user may have had a part. */
    prepare(): undefined {
      if (!host.restarted || host.restarted.midResponse) return;
      const last = state.history.entries.findLast(({ role }) => role === "user" || role === "assistant");
      const isUnanswered = last?.role === "user" && last.at > (host.timing.repliedAt ?? 0);
      if (isUnanswered && host.storage.get("turn")?.owesReply) begin(state.turn, last.at);
    },
    admit(event, arrivedAt) {
      const isTyped = itemAddedBy(event)?.role === "user";
      // With turn detection on, a commit ends the turn only if the provider has not ended it already.
      const isOpen = !state.audioSettings?.detectsTurns || state.speech.phase === "speaking";
      if (isTyped || (event.type === "input_audio_buffer.commit" && isOpen)) begin(state.turn + 1, arrivedAt);
      return event;
    },
    changed(change) {
      if (change.type === "item_added" && !state.seesCaller) {
        if (change.item.role === "user" && change.item.id !== state.speech.itemId) begin(state.turn);
      } else if (change.type === "response_started") {
        const { request } = change.response;
        // A sideband learns of a turn only once the provider has it, so any later response has read it.
        if (wait && (request.turn >= wait.turn || !state.seesCaller) && !isOutOfBand(request))
          wait.reply = change.response;
      } else if (change.type === "tool_call" && change.to.name === "answered") {
        if (change.from.name !== "answered") finishToolCall(change.toolCall, change.to.outcome);
      } else if (change.type === "disconnected" && !state.seesCaller) {
        // The reply may start while the sideband is away.
        wait = undefined;
      }
    },
    update() {
      const { turn, speech } = state;
      if (turn !== seen.turn && speech !== seen.speech) {
        if (speech.phase === "speaking") wait = undefined;
        else begin(turn);
      }
      seen = { turn, speech };
      // Last words are no reply to a turn.
      if (state.ending) wait = undefined;
      if (wait?.idleSince !== undefined && state.now - wait.idleSince > UNANSWERED_MS) wait = undefined;
      if (!wait) return;
      account(wait);
      const share = awaited(state, wait);
      wait.share = share ?? "other";
      wait.idleSince = share ? undefined : (wait.idleSince ?? state.now);
    },
    received() {
      if (wait?.reply?.shows !== "everything") return;
      if (wait.reply.audioMs === 0 && !wait.reply.outputs.some(({ hasReachedUser }) => hasReachedUser))
        return;
      account(wait);
      const { since, spent } = wait;
      addTurn(host.timing, {
        at: since,
        ms: state.now - since,
        provider_ms: spent.provider,
        tools_ms: spent.tools,
        guardrails_ms: spent.guardrails,
        other_ms: spent.other,
      });
      wait = undefined;
    },
  };
}
