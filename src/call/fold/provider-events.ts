// Folds the Realtime API's events into the state. Each event comes through here once.
import { redactError } from "../../policy/upstream-errors.ts";
import { base64Bytes, bytesPerMs, TRANSCRIPTION } from "../../protocol/audio.ts";
import { errorEvent } from "../../protocol/errors.ts";
import { isSummaryId } from "../../protocol/items.ts";
import { type JsonObject, objectOf, textOf, valueAt, type WireEvent } from "../../protocol/json.ts";
import type { Input } from "../state/outbox.ts";
import type { AudioSettings, CallState } from "../state/state.ts";
import { foldCancellation } from "./caller-events.ts";
import { foldIntoHistory } from "./history.ts";
import { foldResponseEvent } from "./responses.ts";
import { foldRefusedRequest } from "./retries.ts";
import { foldSpeechEvent, userActed } from "./speech.ts";
import { foldRefusedOutput, foldToolEvent } from "./tools.ts";

/** The longest that a WebRTC reply is taken to play, in case the provider never says that it has stopped. */
const LONGEST_PLAYBACK_MS = 300_000;

export function audioSettingsOf(session: unknown): AudioSettings {
  const setting = (path: string): unknown => valueAt(session, `audio.${path}`);
  // Live has one format for both directions.
  const formats = ["input", "output"].map((side) => objectOf(setting(`${side}.format`) ?? setting("format")));
  return {
    formats: formats.map((format) => `${format.type ?? "audio/pcm"} ${bytesPerMs(format)}`).join(),
    inputBytesPerMs: bytesPerMs(formats[0]),
    outputBytesPerMs: bytesPerMs(formats[1]),
    detectsTurns: Boolean(setting("input.turn_detection")),
    repliesToSpeech: Boolean(setting("input.turn_detection.create_response")),
    transcribes: Boolean(setting("input.transcription")),
  };
}

/** The short path for a reply's audio. Returns whether the caller may hear it. */
export function foldAudio(state: CallState, event: WireEvent): boolean {
  const response = state.responses.get(event.response_id);
  if (!response) return true;
  const ms = base64Bytes(event.delta) / response.bytesPerMs;
  response.audioMs += ms;
  response.progressAt = state.now;
  if (response.shows !== "everything") return false;
  for (const output of response.outputs) if (output.item.id === event.item_id) output.hasReachedUser = true;
  state.history.addAudio(event.item_id, ms);
  // Audio arrives faster than it plays, and each reply plays after the one before.
  state.playback.until = Math.max(state.playback.until, state.now) + ms;
  state.playback.isPrompted = response.request.isPrompted;
  return true;
}

/** Folds any other event. Returns whether it should go on to the caller, whose policy may still hide it. */
export function foldProviderEvent(state: CallState, event: WireEvent): boolean {
  const { type } = event;
  const { phase, itemId } = state.speech;
  // What turn detection commits, and the item that any commit makes, answer nothing that was sent.
  const isUnasked =
    type === "input_audio_buffer.committed"
      ? (phase === "stopped" || phase === "timed_out") && event.item_id === itemId
      : type === "conversation.item.added" && itemId !== undefined && objectOf(event.item).id === itemId;
  const answered = isUnasked ? undefined : state.outbox.answeredBy(event);
  // To the caller and the transcript, an item that a summary has replaced is still there.
  const isSummarised = type === "conversation.item.deleted" && state.history.summarised.has(event.item_id);
  if (isSummarised && answered?.sender !== "caller") return false;

  if (!state.isSoleWriter) inferCancellation(state, event);
  foldIntoHistory(state.history, event);
  if (type.startsWith("response.")) foldResponseEvent(state, event);
  else if (type.startsWith("input_audio_buffer.")) foldSpeechEvent(state, event, answered);
  else if (type.startsWith("conversation.item.")) foldItemEvent(state, event, isUnasked);
  else if (type.startsWith("output_audio_buffer.")) foldPlayback(state, event);
  else if (type === "error") foldError(state, objectOf(event.error), answered);
  else if (type === "session.updated") {
    const byCaller =
      answered?.sender === "caller" && state.settings.applied(objectOf(answered.event.session));
    state.audioSettings = audioSettingsOf(event.session);
    state.changes.push({ type: "configured", session: objectOf(event.session), byCaller });
    return answered?.sender !== "relay";
  }
  foldToolEvent(state, event);
  return type !== "error" && type !== "session.created";
}

function foldItemEvent(state: CallState, event: WireEvent, isSpeech: boolean): void {
  const { type, item_id: itemId } = event;
  const item = objectOf(event.item);
  if (type === "conversation.item.added" || type === "conversation.item.created") {
    const output = state.activeResponse?.outputs.find((output) => output.item.id === item.id);
    if (output) output.previous = { previous_item_id: event.previous_item_id };
    else state.visibility.begin(item);
    state.visibility.added(item.id, event.previous_item_id);
    const previous = state.visibility.nearest(event.previous_item_id, (id) => Boolean(state.history.get(id)));
    if (type === "conversation.item.added") state.history.add(item, previous, state.now);
    // The transcript keeps what was blocked, and a replay does not.
    if (state.visibility.isBlocked(item.id)) state.history.remove(item.id);
    if (!state.isSoleWriter && item.role === "user" && !isSpeech) userActed(state);
    if (!isSummaryId(item.id)) state.changes.push({ type: "item_added", item });
  } else if (type === "conversation.item.deleted") {
    state.visibility.removed(itemId);
    state.transcribing.delete(itemId);
    state.changes.push({ type: "item_deleted", itemId });
  } else if (type === `${TRANSCRIPTION}.completed` || type === `${TRANSCRIPTION}.failed`) {
    state.transcribing.delete(itemId);
    const text = type.endsWith("completed") ? (textOf(event.transcript) ?? "") : undefined;
    state.changes.push({ type: "transcribed", itemId, text });
  }
}

/** A sideband sees a browser's cancellation only by what comes of it: a cancelled response, or an error. */
function inferCancellation(state: CallState, { response, error }: WireEvent): void {
  const running = state.responses.get(objectOf(response).id);
  const { code, event_id } = objectOf(error);
  if (running && !running.stop && valueAt(response, "status_details.reason") === "client_cancelled")
    foldCancellation(state, running.id);
  else if (code === "response_cancel_not_active" && !state.isOwnEvent(event_id) && !state.activeResponse)
    foldCancellation(state, undefined);
}

/** On WebRTC the provider plays the audio, and says when it starts and stops. */
function foldPlayback(state: CallState, { type, response_id }: WireEvent): void {
  const hasStarted = type === "output_audio_buffer.started";
  state.playback.until = state.now + (hasStarted ? LONGEST_PLAYBACK_MS : 0);
  if (hasStarted) state.playback.isPrompted = state.responses.get(response_id)?.request.isPrompted ?? true;
}

/** The caller hears of what it caused and of a response that failed to start, not of the relay's other events. */
function foldError(state: CallState, error: JsonObject, refused: Input | undefined): void {
  if (foldRefusedRequest(state, error)) return;
  refused?.onRefused?.(error);
  if (refused) {
    state.changes.push({ type: "input_refused", event: refused.event, error });
    foldRefusedOutput(state, refused, error);
  }
  if (!state.isOwnEvent(error.event_id))
    state.changes.push({ type: "notice", event: errorEvent(redactError(error), textOf(error.event_id)) });
}
