import { base64Bytes } from "../../protocol/audio.ts";
import type { WireEvent } from "../../protocol/json.ts";
import { endRequest, requestResponse } from "../commands.ts";
import type { Input } from "../state/outbox.ts";
import { requestsIn } from "../state/requests.ts";
import { type CallState, GRACE_MS } from "../state/state.ts";

/** Some clients stop sending audio when they are muted, and the provider then never hears the speech end. */
const BROKEN_OFF_MS = 3000;

/** A sideband sees no audio, so there only the length of the speech can show that it has broken off. */
const LONGEST_UNSEEN_SPEECH_MS = 30_000;

/** How long turn detection has to start its response, before the relay asks for it. */
const DETECTION_MS = 3000;

export function userActed(state: CallState): void {
  state.turn++;
  state.userActedAt = state.now;
}

/** With turn detection on, audio is the user's doing only while the provider hears speech in it. */
export function foldCallerAudio(state: CallState): void {
  const isSpeaking = state.speech.phase === "speaking";
  if (isSpeaking) state.speech.holdsFloorUntil = state.now + BROKEN_OFF_MS;
  if (isSpeaking || !state.audioSettings?.detectsTurns) state.userActedAt = state.now;
}

export function foldSentAudio({ audio, audioSettings, speech, now }: CallState, input: Input): void {
  if (!audioSettings) return;
  const isSilence = audioSettings.detectsTurns && speech.phase !== "speaking" && speech.phase !== "stopped";
  audio.add(input, base64Bytes(input.event.audio) / audioSettings.inputBytesPerMs, now, isSilence);
}

/** `answered` is the commit or the clearing that this event confirms, if any. */
export function foldSpeechEvent(state: CallState, event: WireEvent, answered: Input | undefined): void {
  const { speech, now } = state;
  const { item_id: itemId } = event;
  const [startMs, endMs] = [Number(event.audio_start_ms) || 0, Number(event.audio_end_ms) || 0];
  switch (event.type) {
    case "input_audio_buffer.speech_started": {
      const holdsFloorUntil = now + (state.seesCaller ? BROKEN_OFF_MS : LONGEST_UNSEEN_SPEECH_MS);
      state.speech = { phase: "speaking", itemId, startMs, endMs: startMs, holdsFloorUntil };
      userActed(state);
      break;
    }
    case "input_audio_buffer.speech_stopped":
      // An end with no start is not the user's doing.
      if (speech.phase !== "speaking")
        state.speech = { ...speech, phase: "stopped", itemId, startMs: endMs, endMs };
      else {
        state.speech = { ...speech, phase: "stopped", itemId, endMs, holdsFloorUntil: now + GRACE_MS };
        userActed(state);
      }
      break;
    case "input_audio_buffer.timeout_triggered":
      state.speech = { phase: "timed_out", itemId, startMs, endMs, holdsFloorUntil: now + GRACE_MS };
      break;
    case "input_audio_buffer.cleared":
      state.audio.dropWhile(({ seq }) => seq < (answered?.seq ?? 0));
      state.speech = { ...speech, phase: "silent", holdsFloorUntil: 0 };
      break;
    case "input_audio_buffer.committed":
      foldCommit(state, itemId, answered);
      break;
  }
}

function foldCommit(state: CallState, itemId: unknown, answered: Input | undefined): void {
  const { speech, audio } = state;
  const isDetected = speech.itemId === itemId && (speech.phase === "stopped" || speech.phase === "timed_out");
  // A frame in which the speech ended goes too, since sending it again could repeat the turn.
  audio.dropWhile(({ seq, startMs }) => (answered ? seq < answered.seq : startMs < speech.endMs));
  if (state.audioSettings?.transcribes) state.transcribing.add(itemId);
  const detected = { ms: speech.endMs - speech.startMs, afterMs: audio.sentMs - speech.endMs };
  state.changes.push({ type: "speech_committed", itemId, ...(isDetected && { detected }) });

  if (!isDetected) {
    state.speech = { ...speech, phase: "silent", itemId, holdsFloorUntil: 0 };
    if (!state.seesCaller) userActed(state);
  } else if (speech.phase === "stopped") {
    speech.phase = "committed";
    oweReplyToSpeech(state);
  } else if (state.settings.startsReplies && state.settings.repliesToSpeech)
    requestResponse(state, "turn_detection", { isPrompted: false });
}

/** Turn detection starts no response while another is active, and none at all where the relay starts them. */
function oweReplyToSpeech(state: CallState): void {
  const { settings, audioSettings, speech, plan } = state;
  const isLeftToRelay = settings.startsReplies && settings.repliesToSpeech;
  if (plan.kind.name !== "realtime" || !(isLeftToRelay || audioSettings?.repliesToSpeech)) return;
  if (isLeftToRelay) speech.holdsFloorUntil = 0;
  for (const request of requestsIn(state, "waiting"))
    if (request.source === "turn_detection") endRequest(state, request);
  const notBefore = isLeftToRelay ? 0 : state.now + DETECTION_MS;
  // Speech that never started is not the user's doing.
  const isPrompted = state.turn > state.answeredTurn;
  requestResponse(state, "turn_detection", { phase: { name: "waiting", notBefore }, isPrompted });
}
