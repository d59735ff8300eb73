import type { Call } from "../../call/call.ts";
import { blockOutput, muteResponse, requestResponse, stopResponse } from "../../call/commands.ts";
import type { Feature } from "../../call/ports.ts";
import type { Output, RunningResponse } from "../../call/state/responses.ts";
import { isDue, judge, type Objection, uphold } from "./judge.ts";

/** Shows each reply to the guardrails as it grows. It holds nothing back, so it adds no delay. */
export function outputGuardrail(call: Call): Feature {
  const { state } = call;
  if (state.plan.profile.guardrails.output.length === 0) return {};
  /** How much of each message has been handed to the hooks, and the messages that they are at now. */
  const progress = new WeakMap<Output, number>();
  const judging = new Set<Output>();

  /** One judgement at a time, so that a slow hook sees more at once and is not called more often. */
  function screen(response: RunningResponse, output: Output): void {
    const [judged = 0, isJudging] = [progress.get(output), judging.has(output)];
    // The operator's own words are not judged, and nobody hears a hidden answer.
    const isExempt = response.request.script !== undefined || response.shows === "nothing";
    const isWhole = output.isDone || !state.responses.has(response.id);
    if (
      isExempt ||
      isJudging ||
      !isDue(output.text.slice(judged), isWhole) ||
      state.visibility.isTakenBack(output.item.id)
    )
      return;

    progress.set(output, output.text.length);
    judging.add(output);
    judge(call, "output", { text: output.text, images: [] }, (objection) => {
      judging.delete(output);
      if (objection) takeBack(response, output, objection);
      else screen(response, output);
    });
  }

  function takeBack(response: RunningResponse, { item }: Output, objection: Objection): void {
    const isRunning = state.responses.has(response.id);
    // First, so that no more audio follows what the caller clears when it is told.
    if (isRunning) stopResponse(state, response, "cancelled");
    const script = uphold(call, "output", item.id, objection);
    // A request that waits to be asked again after a gap would only say the same.
    response.request.isCancelled = true;
    if (isRunning) muteResponse(state, response, "its_end");
    blockOutput(state, response, item.id);
    // Live's voice may put the message in words of its own, and those might be blocked every time.
    if (script && response.request.source !== "guardrail") requestResponse(state, "guardrail", { script });
  }

  return {
    holdsRequest: ({ quotedItems }) => [...judging].some(({ item }) => quotedItems?.has(item.id)),
    changed(change) {
      if (change.type === "words_added") screen(change.response, change.output);
      else if (change.type === "response_ended" && change.response)
        for (const output of change.response.outputs) screen(change.response, output);
    },
  };
}
