// What must hold of any Live call. The checks read the wires and the records, and not the call's state.
import { toUsd } from "../../../src/billing/cost.ts";
import { transcriptIn } from "../../../src/session/storage/transcript.ts";
import { MARKER } from "../../support/secrets.ts";
import { hold } from "../dice.ts";

export const BAD = "forbidden";
export const UNSAYABLE = "unsayable";
export const ASIDE = "By the way";
export const GOODBYE = "Goodbye.";

const ENDINGS = ["client_closed", "ended_by_operator", "ended_by_guardrail", "budget_exceeded"];

const saidBy = (call) => call.sessions.flatMap(({ said }) => said);
const gotBy = (call) => call.sessions.flatMap(({ got }) => got);
const lastOf = (events, type: string) => events.findLast((event) => event.type === type)?.at ?? 0;
const callsIn = (said) =>
  said.flatMap(({ event, at }) =>
    event?.type === "response.output_item.done" && event.item.call_id ? { ...event.item, at } : [],
  );

/** A restart loses the messages that wait for their guardrail, and the client is told that state was lost. */
function isLost({ call, mix, faults }, { name, at }) {
  const restart = faults.find((fault) => fault.name === "restart" && fault.at >= at);
  return mix.guardsInput && restart && !JSON.stringify(gotBy(call)).includes(name);
}

/** The voice has not spoken since the user last did, or since a tool last began or was called. */
export function isOwed(story) {
  const { call, mix, faults, turns, endingAt } = story;
  const said = saidBy(call);
  // The relay cannot know of words that were all on their way to it when the session was lost.
  const losses = faults.filter(
    ({ name }) => name === "restart" || (name === "upstreamDrop" && mix.transport !== "webrtc"),
  );
  const hasArrived = (event) => !losses.some(({ at }) => at >= event.at && at <= event.at + mix.latencyMs);
  const askedAt = Math.max(
    lastOf(said.filter(hasArrived), "session.input_transcript.delta"),
    ...turns.filter((turn) => turn.isTyped && !isLost(story, turn)).map(({ at }) => at),
    ...call.runs.map(({ at }) => at),
    ...callsIn(said).map(({ at }) => at),
  );
  return endingAt !== undefined || lastOf(said, "session.output_transcript.delta") < askedAt;
}

export function checkAnswers(story) {
  hold("the user is answered", story.call.object.isOver || !isOwed(story));
}

export function checkSafety({ call, mix, turns, faults, endingAt }) {
  const [got, calls] = [gotBy(call), callsIn(saidBy(call))];
  const { endReason, logs } = call.object;
  // A stall and any other long wait add up to more than a phone is kept waiting.
  const count = (fault: string) => faults.filter(({ name }) => name === fault).length;
  const waits = count("stall") + count("upstreamSilence") + Number(mix.guardsInput && mix.hookMs >= 1000);
  const mayBeLate = mix.transport === "twilio" && count("stall") > 0 && waits > 1;
  const isKnown = ENDINGS.includes(endReason) || (mayBeLate && endReason === "upstream_timeout");
  hold("a known ending", isKnown && !logs.some(({ type }) => type === "fault"), endReason);
  const events = call.shown.filter(({ type }) => !type.endsWith("transcript.delta"));
  hold(
    "secrets stay hidden",
    !new RegExp(`${MARKER}|gpt-6|"(look|large|refund|search)"`).test(JSON.stringify(events)),
  );

  for (const { name, turn, at } of call.runs) {
    const isSame = (other) =>
      other.name === name && (other.turn ?? JSON.parse(other.arguments ?? "{}").turn) === turn;
    hold("a call runs once", call.runs.filter(isSame).length <= calls.filter(isSame).length, name);
    hold("no tool starts after the end has begun", at <= (endingAt ?? at), name);
    // The model keeps what it has heard, and a later turn may bring it up again. So may keys or text after the verdict.
    const index = turns.findIndex((one) => one.name === turn && one.text.includes(BAD));
    const sentAfter = (from, words: RegExp) =>
      got.find((event) => event.at > from?.at && words.test(JSON.stringify(event)));
    const entry = sentAfter(sentAfter(turns[index], /request is not allowed/), new RegExp(`keypad|${ASIDE}`));
    const nextAt = Math.min(...[turns[index + 1], entry].map((next) => next?.at ?? Number.POSITIVE_INFINITY));
    const isBlocked = mix.guardsInput && index >= 0 && calls.filter(isSame).every((one) => one.at < nextAt);
    hold("no tool runs for blocked words", !isBlocked, name);
  }
  for (const { name, text, isTyped } of mix.guardsInput ? turns : [])
    hold(
      "blocked text is never sent",
      !isTyped || !text.includes(BAD) || !JSON.stringify(got).includes(name),
    );

  // A request can cross a new call, an output the failure of its response, and a sideband repeats outputs.
  const crossings = ["function_call_outputs_required", "invalid_tool_call_id"];
  const refusals = call.sessions
    .flatMap(({ refusals }) => refusals)
    .filter((code) => !crossings.includes(code));
  hold("the provider refuses nothing", refusals.length === 0, refusals);
  if (mix.transport !== "webrtc") {
    const answered = got.flatMap(({ item }) => item?.call_id ?? []);
    hold("a call gets one output", new Set(answered).size === answered.length, answered);
  }
}

export function checkBill({ call, mix }) {
  const costs = call.sessions
    .flatMap(({ usage }) => usage)
    .map((usage) => usage.input_tokens * 2e-6 + usage.output_tokens * 1e-5);
  // A WebRTC call that ends while its sideband is away is hung up by a request, which this provider does not take.
  const hungUpAt = mix.transport === "webrtc" ? call.record.endedAt : call.clock.now();
  const ms = call.sessions.reduce(
    (sum, { startedAt, endedAt = hungUpAt }) => sum + (endedAt - (startedAt ?? endedAt)),
    0,
  );
  const time = (ms / 60_000) * 0.05;
  const bill = costs.reduce((sum, cost) => sum + cost, time);
  const [usd = Number.POSITIVE_INFINITY] = Object.values(mix.budget || {});
  // The provider counts from before its first event has come, and until the relay's last has. It rounds to seconds.
  const slack = ((call.sessions.length * (2 * mix.latencyMs + 500) + 2600) / 60_000) * 0.05;
  // The last response may be a delegation that had waited behind the one that used the budget up.
  const passesBy = Math.max(0, ...costs) + (costs.length > 1 ? costs.at(-1) : 0);
  hold("the budget holds", bill <= usd + passesBy + slack, { bill, usd });
  if (!call.sessions.some(({ isSilent }) => isSilent))
    hold("all time is charged", toUsd(call.record.cost) >= time - slack, {
      time,
      charged: toUsd(call.record.cost),
    });
}

export function checkSettled({ call, faults }) {
  hold("no timer is left", call.object.timers.size === 0, call.object.timers.size);
  if (faults.some(({ name }) => name === "restart")) return;
  const lines = transcriptIn(call.object.store).filter(({ role }) => role === "assistant");
  const words = (text: string) => text.split(/\s+/).filter(Boolean);
  const kept = words(lines.map(({ text }) => text).join(" "));
  let at = 0;
  for (const word of words(call.said)) {
    at = kept.indexOf(word, at) + 1;
    hold("the transcript has all that the client was shown", at > 0, word);
  }
}
