import { isSummaryId } from "../../src/protocol/items.ts";
import { summarise } from "../../src/records/record.ts";
import { hold } from "./dice.ts";
import { endingOf } from "./safety.ts";
import type { Step } from "./trace.ts";
import type { World } from "./world.ts";

const PROMISE = "the latency is true";

/** After these, the wires do not tell when the relay had a turn or its reply. */
const BLURRING = /^(upstream|client|restart|memory)/;

/** A message of the user's, on its way to the provider or confirmed by it. */
function isTypedMessage({ way, event: { type, item } }: Step) {
  const edge = { toProvider: "create", fromProvider: "added" }[way];
  if (type !== `conversation.item.${edge}` || item.role !== "user") return false;
  return item.content[0].type !== "input_audio" && !isSummaryId(item.id);
}

function endsTurn(step: Step, { mix }: World) {
  const { way } = step;
  const { type, item } = step.event;
  const isCommit = !mix.detectsTurns && type.startsWith("input_audio_buffer.commit");
  if (way === "fromProvider" && type === "input_audio_buffer.speech_stopped") return true;
  if (!mix.isWebRtc) return way === "fromClient" && (isCommit || item?.role === "user");
  return way === "fromProvider" && (isCommit || isTypedMessage(step));
}

/** A sideband has only the transcript of what is spoken. */
function isOutput({ way, event: { type } }: Step, { mix }: World) {
  if (mix.isWebRtc)
    return way === "fromProvider" && /^response\.output_(text|audio_transcript)\.delta$/.test(type);
  return way === "toClient" && /^response\.output_(text|audio)\.delta$/.test(type);
}

/** Each turn's end, with the first output of a response that the provider was asked for after it. */
function waitsOnWires(world: World) {
  const waits: { at: number; ms: number }[] = [];
  let open: { at: number; isTyped: boolean; asked: Set<string>; replies: Set<string> } | undefined;
  let unconfirmed = 0;
  const endsAt = endingOf(world)?.index ?? Number.POSITIVE_INFINITY;
  const tags = new Set(world.trace.of("toProvider", "response.create").map(({ event }) => event.event_id));
  for (const step of world.trace.steps) {
    const { way, at, event } = step;
    // An ending call times nothing more.
    if (step.index > endsAt || event.event_id === "relay_last_words") break;
    if (isTypedMessage(step)) unconfirmed += way === "toProvider" ? 1 : -1;
    // The first message waits for `onStart`, so a request of that hook's has not read it.
    if (isTypedMessage(step) && way === "toProvider" && open?.isTyped) open.asked.clear();
    if (endsTurn(step, world))
      open = { at, isTyped: way === "fromClient", asked: new Set(), replies: new Set() };
    else if (way === "toProvider" && event.type === "response.create") open?.asked.add(event.event_id);
    else if (way === "fromProvider" && event.type === "input_audio_buffer.speech_started") open = undefined;
    else if (way === "fromProvider" && event.type === "response.created") {
      const { id, metadata, conversation_id } = event.response;
      const tag = Object.values(metadata ?? {}).find((value) => tags.has(value));
      // The wires do not show whether a reply to speech has read a message that crossed it.
      if (!tag && (open?.isTyped || unconfirmed > 0)) return undefined;
      if (conversation_id !== null && (!tag || world.mix.isWebRtc || open?.asked.has(tag)))
        open?.replies.add(id);
    } else if (isOutput(step, world) && open?.replies.has(event.response_id)) {
      waits.push({ at: open.at, ms: at - open.at });
      open = undefined;
    }
  }
  return waits;
}

export function checkLatency(world: World, record) {
  const { latency, timeline } = summarise(record);
  const timed = timeline.turns.map(({ start_ms, ms }) => ({ at: record.startedAt + start_ms, ms }));
  const { steps } = world.trace;
  for (const { ms, provider_ms, tools_ms, guardrails_ms, other_ms } of timeline.turns) {
    hold(
      PROMISE,
      Math.abs(provider_ms + tools_ms + guardrails_ms + other_ms - ms) < 0.01,
      "the shares do not add up",
    );
    hold(PROMISE, world.mix.guardsInput || guardrails_ms === 0, "a guardrail that is not there has a share");
  }
  // An entry on a keypad is a turn too, and ends at a time that no wire shows.
  if (world.trace.of("note", "pressed").length > 0) return;
  const turns = steps.filter((step) => endsTurn(step, world));
  hold(PROMISE, latency.turns <= turns.length, `${latency.turns} of ${turns.length} turns are timed`);
  const faults = world.trace.of("note", "fault").map(({ event }) => event.name);
  if (faults.some((name) => BLURRING.test(name))) return;
  // A sideband learns of a turn from its confirmation, which may then come after the reply.
  if (world.mix.isWebRtc && faults.includes("lateConfirmations")) return;
  // xAI's adapter holds a request back during an unasked reply, so the wire does not show when that was made.
  const isUnasked = ({ event }: Step) => !event.response.metadata;
  if (world.mix.isXai && world.trace.of("fromProvider", "response.created").some(isUnasked)) return;

  const expected = waitsOnWires(world);
  // What the model says long after a cancellation, or a photo that asked for nothing, is not timed as its reply.
  const mayOweNothing = world.trace
    .of("fromClient")
    .some(({ event }) => event.type === "response.cancel" || event.item?.content?.[0]?.image_url);
  if (!expected || (mayOweNothing && expected.some(({ ms }) => ms > 10_000))) return;
  const [stored, seen] = [timed, expected].map((waits) =>
    waits.map(({ at, ms }) => `${at - record.startedAt}+${ms}`).join(),
  );
  hold(PROMISE, stored === seen, `the summary has ${stored}, and the wires have ${seen}`);
  const sorted = expected.map(({ ms }) => ms).sort((a, b) => a - b);
  const [p50, p95] = [0.5, 0.95].map((share) => sorted[Math.ceil(sorted.length * share) - 1] ?? null);
  hold(PROMISE, latency.p50_ms === p50 && latency.p95_ms === p95, JSON.stringify(latency));
}
