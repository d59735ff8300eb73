import { type JsonObject, objectOf, textOf, valueAt, type WireEvent } from "../protocol/json.ts";
import { type ClientError, reported, responseFailure } from "./errors.ts";
import { abandon, type TranscriptEntry, transcribe } from "./transcript.ts";
import { isRestart } from "./transport.ts";

export type { TranscriptEntry };

/** Everything that a page draws. It is never changed in place, and unchanged parts keep their identity. */
export interface ClientState {
  /** `closing` is a translation that is delivering what remains. `error` says why a call ended by itself. */
  readonly connection:
    | { status: "connecting" }
    | { status: "connected" | "closing"; session: JsonObject }
    | { status: "disconnected"; error?: ClientError };
  /** The network has dropped, or the relay is changing its connection to the provider. Input is kept meanwhile. */
  readonly reconnecting: "network" | "provider" | false;
  /** A call goes on without a microphone. */
  readonly microphone: { status: "off" | "starting" | "on" } | { status: "failed"; error: ClientError };
  readonly muted: boolean;
  /** Turn detection hears speech, or a push-to-talk turn is open. On Live, the user's words are arriving. */
  readonly userSpeaking: boolean;
  /** A reply is playing, or waits to be played. */
  readonly assistantSpeaking: boolean;
  /** The browser will not run audio. Show a button that calls `resumeAudio`. */
  readonly audioBlocked: boolean;
  /** The last 1,000 messages and tool calls, in the conversation's order. */
  readonly transcript: readonly TranscriptEntry[];
  /** In a translation session, the last 100,000 characters of what was said and of its translation. */
  readonly translation: { source: string; target: string };
  /** What the call has cost so far, at the relay's prices. Over WebRTC it is not known, and stays 0. */
  readonly costUsd: number;
  /** The latest budget to run low: its name, such as `sessionUsd`, and what was left of it at that moment. */
  readonly budgetWarning?: { limit: string; remainingUsd: number };
  /** What the server waits for the user to approve, oldest first. Answer with `answerApproval`. */
  readonly approvals: readonly { id: string; summary: string; timeoutMs: number }[];
  /** What a guardrail last blocked, until the user's next message. The item leaves the transcript. */
  readonly blocked?: { stage: "input" | "output"; itemId: string; message?: string };
  /** The latest refusal, or why a response failed or was cut short. The next response clears it. */
  readonly error?: ClientError;
}

const MOST_CHARACTERS = 100_000;

/** These mean only that the server got there first. */
const HARMLESS: readonly unknown[] = [
  "response_cancel_not_active",
  "input_audio_buffer_commit_empty",
  "approval_not_found",
];

export const INITIAL: ClientState = {
  connection: { status: "disconnected" },
  reconnecting: false,
  microphone: { status: "off" },
  muted: false,
  userSpeaking: false,
  assistantSpeaking: false,
  audioBlocked: false,
  transcript: [],
  translation: { source: "", target: "" },
  costUsd: 0,
  approvals: [],
  // Named, so that laying this over the last call's state clears them.
  blocked: undefined,
  budgetWarning: undefined,
};

/** How the parts of a call read and change the state. */
export interface Store {
  get(): ClientState;
  set(change: Partial<ClientState>): void;
}

/** Reads a dotted path of the session, as the relay last described it. */
export function sessionValue({ connection }: ClientState, path: string): unknown {
  return "session" in connection ? valueAt(connection.session, path) : undefined;
}

/** Whether the call under way takes typed messages. On Live they go to a backend, which WebRTC cannot reach. */
export function takesText(state: ClientState): boolean {
  return sessionValue(state, "type") === "realtime" || sessionValue(state, "delegation.type") === "responses";
}

/** What a server event changes. `runsHere` says whether a tool is this page's to answer. */
export function reduce(
  state: ClientState,
  event: WireEvent,
  runsHere: (name: string) => boolean,
): Partial<ClientState> {
  const translated = (side: "source" | "target"): Partial<ClientState> => {
    if (sessionValue(state, "type") !== "translation") return {};
    const text = state.translation[side] + (textOf(event.delta) ?? "");
    return { translation: { ...state.translation, [side]: text.slice(-MOST_CHARACTERS) } };
  };
  // For detected speech that ends with no `speech_stopped`. Without detection, the button decides.
  const speechEnded = (): Partial<ClientState> =>
    sessionValue(state, "audio.input.turn_detection") ? { userSpeaking: false } : {};

  switch (event.type) {
    case "session.created":
    case "session.started":
    case "session.updated": {
      const status = state.connection.status === "closing" ? "closing" : "connected";
      return { connection: { status, session: objectOf(event.session) } };
    }
    case "input_audio_buffer.speech_started":
      return { userSpeaking: true };
    case "input_audio_buffer.speech_stopped":
      return { userSpeaking: false };
    case "input_audio_buffer.cleared":
    case "input_audio_buffer.committed":
      return speechEnded();
    case "session.input_transcript.delta":
      return translated("source");
    case "session.output_transcript.delta":
      return translated("target");
    case "relay.session.resumed":
      return isRestart(event)
        ? { ...speechEnded(), transcript: abandon(state.transcript), approvals: [] }
        : {};
    case "relay.approval.requested": {
      const { approval_id, summary, timeout_ms } = event;
      const approval = { id: String(approval_id), summary: String(summary), timeoutMs: Number(timeout_ms) };
      return { approvals: [...state.approvals, approval] };
    }
    case "relay.approval.resolved":
      return { approvals: state.approvals.filter(({ id }) => id !== event.approval_id) };
    case "relay.guardrail.blocked": {
      const stage = event.stage === "input" ? "input" : "output";
      return { blocked: { stage, itemId: String(event.item_id), message: textOf(event.message) } };
    }
    case "relay.usage.updated":
      return { costUsd: Number(event.cost_usd) };
    case "relay.budget.warning":
      return { budgetWarning: { limit: String(event.limit), remainingUsd: Number(event.remaining_usd) } };
    case "response.created":
      return { error: undefined };
    case "response.done": {
      const error = responseFailure(objectOf(event.response));
      return error ? { error } : {};
    }
    case "error":
      return HARMLESS.includes(objectOf(event.error).code)
        ? {}
        : { error: reported(event, "request_failed") };
    default: {
      const transcribes = Boolean(sessionValue(state, "audio.input.transcription"));
      const context = { transcribes, isPlaying: state.assistantSpeaking, runsHere };
      const { id, role } = objectOf(event.item);
      // A verdict can arrive before the message that it is about.
      const movesOn = event.type.endsWith("added") && role === "user" && id !== state.blocked?.itemId;
      return {
        transcript: transcribe(state.transcript, event, context),
        blocked: movesOn ? undefined : state.blocked,
      };
    }
  }
}

/** What the end of a call changes. What was said and what it cost stay, until the next call starts. */
export function ended(state: ClientState, error?: ClientError): Partial<ClientState> {
  // On Live an entry stays open for a while after its last word.
  const hasSaidAll = sessionValue(state, "type") === "live" && !state.assistantSpeaking;
  return {
    ...INITIAL,
    connection: { status: "disconnected", error },
    muted: state.muted,
    transcript: abandon(state.transcript, hasSaidAll),
    translation: state.translation,
    costUsd: state.costUsd,
    budgetWarning: state.budgetWarning,
    blocked: state.blocked,
    error: undefined,
  };
}
