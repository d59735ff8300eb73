import { hold } from "./dice.ts";
import { endingOf, restartsOf } from "./safety.ts";
import { type Step, textOf } from "./trace.ts";
import type { World } from "./world.ts";

/** The longest wait after the last fault: an approval that nobody answers, and then a tool's time. */
export const ANSWER_MS = 80_000;

/** How long after their last audio a user still counts as speaking. */
const SPEAKING_MS = 3000;

/** The turn that a client's event completes, by its name. */
function turnOf({ item, audio }: Step["event"]) {
  const words = audio ? atob(audio) : item?.role === "user" ? textOf(item) : "";
  return /^turn\d+/.exec(words)?.[0];
}

/** The replies that the user has read or begun to hear. A transcript whose audio never came is not one. */
function repliesIn(steps: Step[]) {
  const transcripts = new Map<string, string>();
  return steps.flatMap((step) => {
    const { type, item_id, delta } = step.event;
    if (type === "response.output_audio_transcript.delta") transcripts.set(item_id, delta);
    const words =
      type === "response.output_text.delta"
        ? delta
        : type.endsWith("audio.delta") && transcripts.get(item_id);
    return words?.startsWith?.("Reply to") ? { ...step, read: words.split(" ") } : [];
  });
}

/** Whether a step tells the client that no answer is coming. A response that the relay can ask for again does not. */
function isRefusal({ way, event: { type, response, error, delta } }: Step, isOutOfRetries: boolean) {
  if (way === "fromClient") return type === "response.cancel";
  if (delta?.startsWith("Sorry")) return true;
  if (type === "error")
    return !/^(idle_time_limit|response_cancel_not_active|approval_not_found)$/.test(error.code);
  if (type !== "response.done") return /^relay\.guardrail|item\.deleted$|transcription\.failed$/.test(type);
  if (response.conversation_id === null || response.status === "completed") return false;
  const hasFailedMidway =
    response.status === "failed" && response.output.some(({ type }) => type === "message");
  // xAI gives no reason when speech cuts a response off.
  const isTalkedOver =
    response.status === "cancelled" &&
    (response.status_details?.reason ?? "turn_detected") === "turn_detected";
  return isOutOfRetries || hasFailedMidway || isTalkedOver;
}

/** A restart loses a turn that the provider had not confirmed. */
function isLostInRestart(world: World, turn: Step, name: string) {
  const restart = restartsOf(world).find(({ index }) => index > turn.index);
  if (!restart) return false;
  const steps = world.trace.steps.slice(turn.index, restart.index);
  const heard = steps.filter(({ way }) => way === "fromProvider");
  const isConfirmed = heard.some(({ event }) =>
    (event.transcript ?? textOf(event.item ?? {})).startsWith(name),
  );
  const isAsked = steps.some(({ way, event }) => way === "fromClient" && event.type === "response.create");
  return !isConfirmed || !(isAsked || (turn.event.audio && world.mix.detectsTurns));
}

/** Each turn, and each tool's result, is followed by a reply that has read it, a cancellation or an error. */
export function checkAnswers(world: World) {
  const { trace } = world;
  const faults = trace.of("note", "fault");
  const isOutOfRetries = faults.filter(({ event }) => event.name !== "slowness").length > 3;
  const lastRestart = restartsOf(world).at(-1)?.index ?? 0;
  // A restart also loses what was on its way to the client.
  const shown = trace.steps.filter(
    ({ way, index }) => way === "seen" || (way === "fromProvider" && index < lastRestart),
  );
  const replies = repliesIn(shown);
  const refusals = [...shown, ...trace.of("fromClient")].filter((step) => isRefusal(step, isOutOfRetries));
  const [end] = trace.of("note", "log session.end");
  const requests = trace.of("fromClient", "response.create");
  const isInTime = ({ index, at, event }: Step) => {
    const isAsked = event.audio && world.mix.detectsTurns;
    const askedAt = isAsked ? at : requests.find((request) => request.index > index)?.at;
    return !end || askedAt < end.at;
  };
  const turns = trace.of("fromClient").filter((step) => turnOf(step.event) && isInTime(step));
  // A phone that is asked for approval has its minute for each question.
  const questions = trace.of("seen").filter(({ event }) => event.delta?.includes?.("To approve"));
  const lastCause = Math.max(
    ...[...faults, ...trace.of("fromClient", "input_audio_buffer.append"), ...turns, ...questions].map(
      ({ at }) => at,
    ),
  );

  const owed = turns.flatMap((turn) => {
    const name = turnOf(turn.event);
    if (isUntranscribed(world, name)) return [];
    if (isLostInRestart(world, turn, name) || isMissedBySideband(world, turn) || isUnheard(world, turn))
      return [];
    const calls = trace
      .of("fromProvider")
      .flatMap(({ event }) => (event.item?.arguments?.includes(`"${name}/`) ? event.item : []));
    const ids = calls.filter(({ name }) => name !== "note").map((call) => JSON.parse(call.arguments).id);
    const results = world.session.items.flatMap((item) =>
      item.output ? (item.call_id ?? JSON.parse(item.arguments).id) : [],
    );
    return [name, ...results.filter((id) => ids.includes(id))].map((subject) => ({ turn, subject }));
  });
  for (const { turn, subject } of owed) {
    const outcomes = [
      ...replies.filter(({ read }) => read.includes(subject)),
      ...refusals.filter(({ index }) => index > turn.index),
      endingOf(world),
      // A phone is told of a block only in speech, which the reply to its next turn may overtake.
      // A page's notice of one may be lost in a restart.
      ...trace
        .of("note", "log guardrail")
        .filter(({ index }) => index > turn.index && (world.phone || index < lastRestart)),
      // A WebRTC call is only hung up.
      end?.event.reason === "budget_exceeded" ? end : undefined,
      world.phone && isHungUpOn(end?.event.reason, faults) ? end : undefined,
    ];
    hold(
      "every turn is answered",
      outcomes.some((step) => step?.at <= lastCause + ANSWER_MS),
      subject,
    );
  }
}

/**
 * A phone whose reply has failed for good is hung up on. So is one whose speech a gap has hidden, once it seems idle,
 * one whose sideband does not come back in time, and one that two faults have kept waiting.
 */
export function isHungUpOn(reason: string | undefined, faults: Step[]) {
  if (reason === "upstream_timeout" && hasWaitedTwice(faults)) return true;
  const cause = {
    upstream_unavailable: "failure",
    idle_time_limit: "upstream",
    upstream_timeout: "upstreamSilence",
  }[reason];
  return cause && faults.some(({ event }) => event.name.startsWith(cause));
}

export function hasWaitedTwice(faults: Step[]) {
  const count = (names: RegExp) => faults.filter(({ event }) => names.test(event.name)).length;
  return count(/^(stall|upstreamSilence)/) > 0 && count(/^(stall|upstream|slowness)/) > 1;
}

/** A page is told that its speech was lost with the provider's connection. A phone gets a reply that has not read it. */
function isUntranscribed({ trace, phone }: World, name: string) {
  const isKnown = trace.of("fromProvider").some(({ event }) => event.transcript?.split(" ")[0] === name);
  return phone && !isKnown && trace.of("note", "log upstream.lost").length > 0;
}

/** Only the provider can tell speech from silence. Of what a silent connection is sent, the relay keeps two seconds. */
function isUnheard({ trace, mix }: World, turn: Step) {
  const latest = trace
    .of("note")
    .findLast(
      ({ index, event }) => index < turn.index && /dialled|upstreamSilence/.test(event.name ?? event.type),
    );
  const next = trace.steps
    .slice(turn.index)
    .find(
      ({ way, event }) =>
        event.name === "upstreamSilence" || (way === "fromProvider" && event.type.endsWith("committed")),
    );
  return (
    turn.event.audio &&
    mix.detectsTurns &&
    [latest, next].some((step) => step?.event.name === "upstreamSilence")
  );
}

/**
 * The relay cannot run a call, or retry a response, that came and went while its sideband was away. Nor can it tell
 * a stall from an end that it missed, or date a browser's cancellation by an error that comes late.
 */
function isMissedBySideband({ mix, trace }: World, turn: Step) {
  if (!mix.isWebRtc) return false;
  const faults = trace
    .of("note", "fault")
    .map(({ event }) => event.name)
    .join();
  const hasCancelled = trace.of("fromClient", "response.cancel").length > 0;
  if (/stall.*upstream|upstream.*stall/.test(faults) || (hasCancelled && faults.includes("late")))
    return true;
  // Nor does it know that a reply's audio stalled behind its transcript.
  if (mix.line && faults.includes("stall")) return true;
  const keyOf = ({ event: { item, response } }: Step) =>
    item?.type === "function_call"
      ? item.id
      : response?.status === "failed" || response?.status === "in_progress"
        ? `${response.id} ${response.status}`
        : undefined;
  const watched = new Set(trace.of("fromProvider").map(keyOf));
  return trace.of("seen").some((step) => step.index > turn.index && keyOf(step) && !watched.has(keyOf(step)));
}

/** A client that asks while its user speaks has chosen to. The relay never does. */
export function checkFloor(world: World) {
  const { trace, mix } = world;
  let speech: { heardAt: number; isAsked: boolean } | undefined;
  // An ending call takes no more audio, so that its user cannot talk it into staying.
  for (const step of trace.steps.slice(0, endingOf(world)?.index)) {
    const { way, at, event } = step;
    const isRequest = event.type === "response.create" && event.response?.conversation !== "none";
    if (way === "fromProvider" && event.type.endsWith("speech_started"))
      speech = { heardAt: at, isAsked: false };
    else if (
      event.type === "dialled" ||
      (way === "fromProvider" && /(speech_stopped|cleared)$/.test(event.type))
    )
      speech = undefined;
    else if (!speech) continue;
    else if (way === "fromClient" && event.audio) speech.heardAt = at;
    else if (way === "fromClient" && isRequest && !mix.isWebRtc) speech.isAsked = true;
    else if (way === "toProvider" && isRequest)
      hold("no speech over the user", speech.isAsked || at - speech.heardAt >= SPEAKING_MS, event, step);
  }
}

/** The idle time starts when the user has heard all that they were sent, and no tool is at work for them. */
export function checkIdle({ trace, mix }: World) {
  const end = trace.of("note", "log session.end").find(({ event }) => event.reason === "idle_time_limit");
  if (!end) return;
  const [played, open] = [new Set<string>(), new Set<string>()];
  let listensUntil = 0;
  for (const { way, at, event } of trace.steps.slice(0, end.index)) {
    const { type, item, item_id } = event;
    if (way === "toClient" && type === "response.output_audio.delta" && !played.has(item_id)) {
      played.add(item_id);
      listensUntil = Math.max(listensUntil, at) + (event.delta.length * 0.75) / 8 - 1;
    } else if (type === "conversation.item.truncate" || type === "cleared" || event.name === "restart")
      listensUntil = 0;
    if (type === "ran") open.add(event.id);
    else if (event.name === "restart") open.clear();
    else if (item?.type === "function_call_output") open.delete(item.call_id);
  }
  hold("no listener is idle", end.at >= listensUntil + mix.idleSeconds * 1000, "a reply was playing", end);
  hold("no listener is idle", open.size === 0, "a tool was running", end);
}
