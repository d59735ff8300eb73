import { objectOf, type WireEvent } from "../protocol/json.ts";
import type { Call } from "./call.ts";
import { foldCallerEvent } from "./fold/caller-events.ts";
import { cancelledResponse, endingsOf, endOfSpeech } from "./fold/endings.ts";
import { foldGap, retrieveOpenCalls } from "./fold/gaps.ts";
import { outgoing } from "./fold/outgoing.ts";
import { foldAudio, foldProviderEvent } from "./fold/provider-events.ts";
import type { Protocol } from "./ports.ts";
import { earliestStart } from "./queue.ts";
import { responseCreate, startRequest } from "./start-request.ts";

/** The Realtime API, in all its kinds of session. */
export function realtime(call: Call): Protocol {
  const { state, host } = call;
  const cancel = (responseId: unknown): WireEvent[] =>
    state.plan.kind.commands.stopResponse(responseId, true);

  function receive(event: WireEvent, frame?: string): void {
    // The caller knows of no rollover.
    if (event.type === "session.closed" && state.connection.phase === "closing") return;
    const responseId = event.response_id ?? objectOf(event.response).id;
    const before = state.responses.get(responseId);
    // A request that was on its way when the call ended still starts its response.
    if (event.type === "response.created" && host.life.ended)
      for (const command of cancel(responseId)) call.provider.write(command);
    const isForCaller = foldProviderEvent(state, event);
    call.folded(event);
    const { shows = "everything" } = before ?? state.responses.get(responseId) ?? {};
    const isShown = shows === "everything" || (shows === "its_end" && event.type === "response.done");
    if (isForCaller && isShown && !host.life.ended) call.caller.show(event, frame);
    if (event.type === "session.closed") host.life.end();
  }

  return {
    stallMs: 25_000,
    fromCaller: (event, bytes) => foldCallerEvent(state, event, bytes),
    isDelta: ({ type }) => type.endsWith(".delta"),
    acknowledged: (event) => void foldProviderEvent(state, event),
    receive,
    foldAudio: (event) => foldAudio(state, event),
    gap(gap) {
      const speech = gap.lost === "session" ? endOfSpeech(state) : [];
      foldGap(state, gap);
      if (gap.lost === "events") retrieveOpenCalls(state);
      return gap.lost === "session" ? [...speech, ...endingsOf(state)] : [];
    },
    outgoing: (input) => outgoing(state, input),
    usesTokens: () => true,
    earliestStart: (request, rounds) => earliestStart(state, request, rounds),
    start: (request) => (startRequest(state, request) ? [responseCreate(state, request)] : []),
    cancelled: cancelledResponse,
    windDown: () => [...state.responses.keys()].flatMap(cancel),
  };
}
