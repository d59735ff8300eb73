import type { ResolvedTool } from "../../config/profile.ts";
import type { Request } from "./requests.ts";
import type { CallState } from "./state.ts";
import { hasNews, isUnderWay, type ToolCall } from "./tool-calls.ts";

/** The unread calls, by whether their round is ready for its follow-up. */
export type Rounds = Record<"ready" | "unready", ToolCall[]>;

/** Whether the call's round has to wait: for the call itself, or for the end of the response that makes it. */
function holdsRound(state: CallState, call: ToolCall): boolean {
  return isUnderWay(call) || call.responseId === state.activeResponse?.id;
}

/** The calls that the model has yet to hear the end of. */
export function unreadCalls(state: CallState): ToolCall[] {
  return [...state.openToolCalls].filter((call) => holdsRound(state, call) || hasNews(call));
}

export function roundsOf(state: CallState): Rounds {
  const calls = unreadCalls(state);
  const unreadyIds = new Set(
    calls.filter((call) => holdsRound(state, call)).map(({ responseId }) => responseId),
  );
  return {
    ready: calls.filter(({ responseId }) => !unreadyIds.has(responseId)),
    unready: calls.filter(({ responseId }) => unreadyIds.has(responseId)),
  };
}

/** Whether a request is a wish for the follow-up to any of these calls. */
export function followsUp(request: Request, calls: readonly ToolCall[]): boolean {
  return calls.some(({ turn }) => turn >= request.turn);
}

/** The results that a request's response speaks of. "Hold on" was asked for without those that came later. */
export function spokenOf({ instructions, at }: Request, calls: readonly ToolCall[]): ToolCall[] {
  return calls.filter(({ changedAt }) => instructions === undefined || changedAt <= at);
}

/** How many rounds in a row lead to a response that starts now. Those that the client answers alone are free. */
export function depthNow(state: CallState): number {
  const depthOf = ({ origin, phase }: ToolCall): number =>
    (origin?.depth ?? 0) + (phase.name === "answered" && phase.by === "caller" ? 0 : 1);
  return Math.max(
    0,
    ...unreadCalls(state)
      .filter(({ turn }) => turn === state.turn)
      .map(depthOf),
  );
}

/** A response keeps the tools that it began with, even if it hands the call over. */
export function toolOf(state: CallState, { origin, name }: ToolCall): ResolvedTool | undefined {
  return origin?.plan.profile.tools.get(name) ?? state.plan.profile.tools.get(name);
}
