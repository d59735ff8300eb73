import { isAudioInput } from "../../protocol/audio.ts";
import { CONTEXT_PREFIX, newItemId, textMessage } from "../../protocol/items.ts";
import { objectOf, textOf, type WireEvent } from "../../protocol/json.ts";
import type { Call } from "../call.ts";
import { endRequest, noteItem, requestReply, requestResponse } from "../commands.ts";
import { foldGap, type Gap, loseResponse } from "../fold/gaps.ts";
import type { Protocol } from "../ports.ts";
import type { Input } from "../state/outbox.ts";
import { isOperators, type Request } from "../state/requests.ts";
import { Backend } from "./backend.ts";
import { BackendInput } from "./backend-input.ts";
import { isWithheld } from "./backend-items.ts";
import { CallerEvents } from "./caller-events.ts";
import { ClientDelegations } from "./client-delegations.ts";
import { ProviderEvents } from "./provider-events.ts";
import { earliestStart, isForBackend, start } from "./requests.ts";
import { Speech } from "./speech.ts";

const REPEAT =
  "The line dropped for a moment. Say so, and ask the user to repeat anything that they have just said.";

const SENTENCE_END = /[.!?。！？]\s*$/;

/** The Live API: a voice that takes its own turns, and a backend to which it delegates. */
export function live(call: Call): Protocol {
  const { state, host } = call;
  const speech = new Speech(call);
  const input = new BackendInput(call);
  const delegations = new ClientDelegations(call);
  const backend = new Backend(call, input, speech);
  const caller = new CallerEvents(call, input, delegations);
  const provider = new ProviderEvents(call, { speech, backend, input, delegations, caller });

  /** An utterance is stored only once it has ended, so a restart may leave a reply owed to words that are gone. */
  function askForLostWords(): void {
    if (state.history.entries.at(-1)?.type === "function_call_output") return;
    for (const request of state.requests)
      if (request.source === "follow_up")
        Object.assign(request, { source: "operator", instructions: REPEAT });
  }

  function gap(lost: Gap): WireEvent[] {
    if (lost.lost === "playback" || lost.lost === "memory") {
      foldGap(state, lost);
      if (lost.lost === "memory") askForLostWords();
      return [];
    }
    const said = state.activeResponse?.outputs[0]?.text;
    const isCutOff = said !== undefined && state.isVoiceHeard && !SENTENCE_END.test(said);
    // What the user said to a provider that had gone silent is lost.
    const wasDeaf = state.connection.phase === "probing" && !state.ending;
    // What the user has asked since may be waiting behind a response that is withheld.
    const wasWorking = backend.running.some(
      (response) => !isWithheld(response) || state.turn > state.answeredTurn,
    );
    speech.cut();
    backend.expectNothing();
    foldGap(state, lost);
    // The sideband's replay shows whether a response has ended. One that had stalled is given up.
    if (lost.lost === "events")
      for (const response of backend.running) response.isUnsure = response.stop !== undefined;
    else {
      for (const response of backend.running) loseResponse(state, response);
      input.wasRead();
      delegations.sessionLost();
      const answers = (request: Request): boolean => !isOperators(request) || request.instructions === REPEAT;
      if (state.openToolCalls.size > 0 || [...state.requests].some(answers)) return [];
      if (state.requests.size === 0 && (isCutOff || wasWorking)) requestReply(state);
      else if (wasDeaf) requestResponse(state, "operator", { instructions: REPEAT });
    }
    return [];
  }

  function outgoing({ event, sender }: Input): WireEvent {
    const { type, content } = event;
    if (sender === "caller") caller.sent(type);
    if (type === "response.item.create") return input.outgoing(event);
    const { delegation } = objectOf(event.session);
    if (delegation) {
      const session = {
        ...objectOf(event.session),
        delegation: { type: "responses", ...objectOf(delegation) },
      };
      return { ...event, session };
    }
    // The relay's other appends are for the moment, and a later session needs none of them.
    if (textOf(content) && (sender === "caller" || type === "session.thinking.append")) {
      const role = sender === "caller" && type === "session.thinking.append" ? "user" : "system";
      noteItem(state, { ...textMessage(role, String(content)), id: newItemId(CONTEXT_PREFIX) });
    }
    return event.delegation_id ? { ...event, delegation_id: delegations.idNow(event.delegation_id) } : event;
  }

  return {
    // A backend may think, or wait for a hosted tool, and say nothing meanwhile.
    stallMs: 60_000,
    fromCaller: (event, bytes) => caller.fold(event, bytes),
    isDelta: ({ type, event }) =>
      isAudioInput(type) || textOf(objectOf(event).type)?.endsWith(".delta") === true,
    acknowledged({ session }) {
      provider.configured(session, state.connections === 1);
      caller.connected();
      input.sendAgain();
    },
    receive(event, frame) {
      // A sideband is sent the user's audio too.
      if (!isAudioInput(event.type)) provider.receive(event, frame);
    },
    foldAudio: () => state.isVoiceHeard,
    gap,
    outgoing,
    usesTokens: (request) => isForBackend(state, request),
    earliestStart: (request, rounds) => earliestStart(state, request, rounds),
    start(request) {
      const events = start(state, request);
      if (events.length === 0) backend.abandon();
      else if (isForBackend(state, request)) backend.expectResponse();
      return events;
    },
    update() {
      speech.update();
      backend.update();
      delegations.update();
      if (caller.closesAt !== undefined && call.isPast(caller.closesAt)) host.life.end();
    },
    windDown() {
      // Nobody is left to be told of what the end has overtaken, but the transcript needs the last words.
      const kept = state.changes.filter(({ type }) => type !== "refusal" && type !== "notice");
      state.changes.splice(0, state.changes.length, ...kept);
      speech.cut();
      for (const request of state.requests) if (!isForBackend(state, request)) endRequest(state, request);
      call.folded();
      return [{ type: "session.close", event_id: state.newEventId() }];
    },
  };
}
