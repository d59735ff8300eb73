import type { Call } from "../call/call.ts";
import { moveToolCall, requestReply, requestResponse, stopResponse } from "../call/commands.ts";
import { handleOf } from "../call/handle.ts";
import { logHookFault } from "../call/log.ts";
import type { Feature } from "../call/ports.ts";
import { type Request, requestsIn } from "../call/state/requests.ts";
import type { Consent, ToolCall } from "../call/state/tool-calls.ts";
import { isAudioOutput } from "../protocol/audio.ts";
import { withDeadline } from "../protocol/clock.ts";
import { cutWithMark } from "../protocol/utf8.ts";

/** Keys that follow each other within this time are one entry, such as an order number. `#` ends it at once. */
const ENTRY = { pauseMs: 1500, mostKeys: 32 };

const HELD_OPEN_MS = 3000;

const SUMMARY_BYTES = 1024;
const PLAIN_SUMMARY = "I need your approval to go on.";
const ANSWERS = new Map<string, Consent>([
  ["1", "approved"],
  ["2", "declined"],
]);
const CHOICES = "To approve, press 1. To decline, press 2.";

interface Question {
  toolCall: ToolCall;
  request: Request;
  /** A key that is pressed before this is no answer to it. */
  hasBegun: boolean;
}

/** Gives key presses to the model and the operator, and asks for each approval in speech, one at a time. */
export function keypad(call: Call): Feature {
  const { state, host } = call;
  if (state.hasScreen) return {};
  let question: Question | undefined;
  let entry = { keys: "", endsAt: 0 };

  function askNext(): void {
    if (question?.toolCall.phase.name === "awaiting_approval") return;
    // One that has begun is not said again after a gap.
    if (question) question.request.isCancelled = true;
    question = undefined;
    for (const toolCall of state.openToolCalls) {
      if (question || toolCall.phase.name !== "awaiting_approval") continue;
      const summary = cutWithMark(String(toolCall.phase.summary ?? PLAIN_SUMMARY), SUMMARY_BYTES, "…");
      question = {
        toolCall,
        hasBegun: false,
        request: requestResponse(state, "operator", { script: `${summary} ${CHOICES}` }),
      };
    }
  }

  function tellOperator(key: string): void {
    const hook = host.plan.profile.phone?.onKeyPress;
    if (!hook) return;
    const run = async (signal: AbortSignal): Promise<unknown> =>
      hook(key, { ...host.context, session: handleOf(call), signal });
    withDeadline(state.limits.toolTimeoutMs, run, host.life).catch((thrown: unknown) =>
      logHookFault(host.log, "phone.onKeyPress", thrown),
    );
  }

  /** It goes the way of a typed message, so that guardrails and the transcript see it. */
  function tellModel(): void {
    const text = `[The caller pressed ${entry.keys} on the keypad.]`;
    entry = { keys: "", endsAt: 0 };
    if (state.ending) return;
    call.fromCaller(state.plan.kind.commands.userText(text), 0);
    requestReply(state);
  }

  return {
    pressed(key) {
      if (state.ending) return;
      state.userActedAt = state.now;
      const consent = entry.keys === "" && ANSWERS.get(key);
      if (consent && question?.hasBegun && question.toolCall.phase.name === "awaiting_approval") {
        moveToolCall(state, question.toolCall, { name: "decided", consent });
        return;
      }
      entry = { keys: entry.keys + key, endsAt: state.now + ENTRY.pauseMs };
      tellOperator(key);
      if (key === "#" || entry.keys.length >= ENTRY.mostKeys) tellModel();
    },
    /** The question waits until nothing else is playing or owed, so that it is heard as soon as it starts. */
    holdsRequest: (request) =>
      request === question?.request &&
      (!call.isPast(state.playback.until) ||
        requestsIn(state, "waiting").some(({ source }) => source === "turn_detection")),
    /** A question holds only while it is the last thing that the agent has said. Otherwise it is asked again. */
    received({ type, response_id }) {
      if (!question || question.request.phase.name === "waiting") return;
      const isTalkedOver = type === "input_audio_buffer.speech_started" && state.playback.until > state.now;
      const isFollowed =
        state.activeResponse !== undefined && state.activeResponse.request !== question.request;
      const asking = state.responses.get(response_id) ?? state.activeResponse;
      const isAsking = asking?.request === question.request;
      // One that starts while the caller speaks is cancelled, and none of it is played.
      const isCancelled = isAsking && asking.stop?.cause === "cancelled";
      if (isTalkedOver || isCancelled || (isFollowed && question.request.phase.name !== "sent"))
        question = undefined;
      // A sideband gets no audio, only its transcript.
      else if (state.seesCaller ? isAudioOutput(type) : type.endsWith(".delta"))
        question.hasBegun ||= isAsking;
    },
    update() {
      askNext();
      // A provider may keep a response open until its own tool is approved, and the question could not follow it.
      const open = state.activeResponse;
      if (
        open &&
        !open.stop &&
        open.id === question?.toolCall.responseId &&
        call.isPast(open.progressAt + HELD_OPEN_MS)
      )
        stopResponse(state, open, "cancelled");
      if (entry.keys && call.isPast(entry.endsAt)) tellModel();
    },
  };
}
