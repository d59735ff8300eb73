import type { CallSpend } from "../billing/call-spend.ts";
import type { Reservation } from "../billing/response-meter.ts";
import { CHECK_MS } from "../billing/time-meter.ts";
import type { FeatureFactory } from "../call/call.ts";
import { stopResponse } from "../call/commands.ts";
import { lineUp } from "../call/queue.ts";
import { paramsOf } from "../call/start-request.ts";
import { itemOf } from "../call/state/entry.ts";
import { isOutOfBand, type Request, requestsIn } from "../call/state/requests.ts";
import { hasBudget } from "../config/budgets.ts";
import { isAudioOutput } from "../protocol/audio.ts";
import { objectOf } from "../protocol/json.ts";

/** How long a guardrail's question waits for room in the budget, before the client's out-of-band responses give way. */
const GUARDRAIL_WAIT_MS = 1000;

/** Reserves the worst case before work starts, holds back what no budget covers, and charges what was used. */
export function budget(spend: CallSpend): FeatureFactory {
  return (call) => {
    const { state, protocol } = call;
    const isLimited = hasBudget(state.limits);
    const reservations = new WeakMap<Request, Reservation>();
    /** The requests that were on their way to the provider when the state was last looked at. */
    let unanswered: Request[] = [];
    spend.listener = {
      announce: (event) => call.caller.announce(event),
      funded: () => call.run(),
      running: () => [...state.responses.values()].filter(({ request }) => protocol.usesTokens(request)),
    };

    const started = (): Request[] => requestsIn(state, "sent", "running").filter(protocol.usesTokens);

    function quote(request: Request): Reservation {
      const writer = isOutOfBand(request) ? started().find((other) => !isOutOfBand(other)) : undefined;
      return spend.quote(paramsOf(state, request), writer && reservations.get(writer));
    }

    const isDenied = (request: Request): boolean => spend.cover(quote(request).cost) === "denied";

    /** A summary gives way to any reply. Nor does it wait for money, because a call that waits too long is ended. */
    function giveUpSummary(): void {
      for (const request of state.requests)
        if (request.source === "compaction" && request.phase.name === "waiting" && isDenied(request))
          request.isCancelled = true;
      const summary = [...state.responses.values()].find(
        ({ request, stop }) => request.source === "compaction" && !stop,
      );
      if (summary && lineUp(state, protocol).some(({ request, at }) => at <= state.now && isDenied(request)))
        stopResponse(state, summary, "cancelled");
    }

    /** The user's speech and a guardrail's question come before the client's out-of-band responses. */
    function makeRoom(): void {
      const asides = [...state.responses.values()].filter(({ request }) => isOutOfBand(request));
      if (asides.length === 0) return;
      const urgent = requestsIn(state, "waiting").find(
        ({ source, at }) =>
          source === "turn_detection" || (source === "guardrail" && call.isPast(at + GUARDRAIL_WAIT_MS)),
      );
      if (urgent && isDenied(urgent))
        for (const aside of asides)
          if (aside.request.source === "client") stopResponse(state, aside, "cancelled");
      // A WebRTC browser does not ask first, so what no budget covers is cancelled as soon as it has started.
      const extras = state.activeResponse ? asides : asides.slice(1);
      const isOverdrawn = extras.length > 0 && spend.cover() === "denied";
      for (const aside of isOverdrawn
        ? extras
        : state.isSoleWriter
          ? []
          : asides.slice(state.limits.outOfBandResponses))
        stopResponse(state, aside, "cancelled");
    }

    return {
      begin() {
        // The provider's socket has sent these itself.
        spend.sent({ type: "session.update", session: state.settings.current() });
        for (const entry of state.history.entries) spend.responses.added(itemOf(entry));
      },
      admit(event) {
        spend.checkTranscriber(event);
        return event;
      },
      holdsInput: ({ event }) => !spend.allows(event),
      holdsRequest: (request) =>
        isLimited && protocol.usesTokens(request) && spend.cover(quote(request).cost) !== "covered",
      starting(request) {
        if (!protocol.usesTokens(request)) return;
        const reservation = quote(request);
        reservations.set(request, reservation);
        if (isLimited && reservation.maxOutputTokens !== "inf")
          request.maxOutputTokens = reservation.maxOutputTokens;
      },
      changed(change) {
        if ("response" in change && change.response && !protocol.usesTokens(change.response.request)) return;
        if (change.type === "connected") spend.connected();
        else if (change.type === "speech_committed") spend.speechCommitted(change.itemId, change.detected);
        else if (change.type === "item_added" && !state.isSoleWriter) spend.responses.added(change.item);
        else if (change.type === "input_refused") spend.responses.context.refused(change.event, change.error);
        else if (change.type === "response_ended") spend.responseEnded(change.result, change.response);
        else if (change.type === "response_started") {
          const { request } = change.response;
          const reservation = reservations.get(request) ?? spend.quote(request.params);
          reservations.set(request, reservation);
          spend.responseStarted(change.response, reservation);
        } else if (change.type === "disconnected") {
          spend.abandonAudio();
          for (const lost of unanswered.flatMap((request) => reservations.get(request) ?? []))
            spend.doubt(lost);
        }
      },
      sent: (event) => spend.sent(event),
      received(event) {
        const response = state.responses.get(event.response_id);
        if (response) spend.responseGrew(response, isAudioOutput(event.type));
        else if (!isAudioOutput(event.type)) spend.observe(event, state.outbox.unconfirmed);
        // The provider adds a hosted server's tools and results by itself.
        if (event.type === "conversation.item.done" && String(objectOf(event.item).type).startsWith("mcp_"))
          spend.responses.added(objectOf(event.item));
      },
      update() {
        unanswered = requestsIn(state, "sent");
        spend.reserve(started().flatMap((request) => reservations.get(request) ?? []));
        spend.enforce();
        giveUpSummary();
        makeRoom();
        if (isLimited && state.plan.kind.billing === "time") call.wakeAt(state.now + CHECK_MS);
      },
      isSettled: () => started().length === 0 && !spend.awaitsUsage,
    };
  };
}
