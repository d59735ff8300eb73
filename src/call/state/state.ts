import type { Limits } from "../../config/limits.ts";
import type { Plan } from "../../config/plan.ts";
import { Settings } from "../../policy/settings.ts";
import { Visibility } from "../../policy/visibility.ts";
import type { CallHost } from "../host.ts";
import type { Memory } from "../memory.ts";
import type { Change, Ending } from "./changes.ts";
import { History } from "./history.ts";
import { Outbox } from "./outbox.ts";
import type { Request } from "./requests.ts";
import type { RunningResponse } from "./responses.ts";
import type { ToolCall } from "./tool-calls.ts";
import { UncommittedAudio } from "./uncommitted-audio.ts";

/** How long the relay waits for a response that someone else is about to start. */
export const GRACE_MS = 750;

/** How long a response that the relay has not seen start is taken to last after each sign of it. */
export const UNSEEN_RESPONSE_MS = 2000;

export type Connection =
  | { phase: "connecting" }
  // `probing`: it has been quiet for too long, and has been asked for a sign of life.
  // `closing`: it takes no more input, and is delivering what it has left.
  | { phase: "ready" | "probing" | "closing"; since: number };

/** The user's latest speech. `timed_out` is a silence that the provider treats as a turn. */
export interface Speech {
  phase: "silent" | "speaking" | "stopped" | "committed" | "timed_out";
  itemId: unknown;
  startMs: number;
  endMs: number;
  /** Until this time, the relay starts no speech of its own. */
  holdsFloorUntil: number;
}

/** How the provider says that it treats audio. */
export interface AudioSettings {
  formats: string;
  inputBytesPerMs: number;
  outputBytesPerMs: number;
  detectsTurns: boolean;
  repliesToSpeech: boolean;
  transcribes: boolean;
}

/** Where the relay stands between the caller and the provider. */
export interface Powers {
  /** False on a sideband, where the caller's audio goes straight to the provider. */
  seesCaller: boolean;
  /** False on WebRTC, where the browser sends the provider events of its own too. */
  isSoleWriter: boolean;
  /** False on a phone, which can be shown no text and no error, runs no code, and answers by its keypad. */
  hasScreen: boolean;
}

/** Everything that is known about one call. Only `fold/` and `commands.ts` change it. */
export class CallState implements Powers {
  /** The time of the event that is being handled. A field that starts as a number is rewritten with no allocation. */
  now = 0;
  /** What has happened and has not been told to the features yet. */
  readonly changes: Change[] = [];
  readonly seesCaller: boolean;
  readonly isSoleWriter: boolean;
  readonly hasScreen: boolean;
  readonly limits: Limits;
  readonly settings: Settings;
  /** Whether the caller's events are waiting for a feature to begin, as they do for `onStart`. */
  isBeginning = false;
  ending: Ending | undefined;

  connection: Connection = { phase: "connecting" };
  /** How many connections have been ready. */
  connections = 0;
  audioSettings: AudioSettings | undefined;
  readonly outbox = new Outbox();
  readonly audio: UncommittedAudio;

  readonly history: History;
  readonly visibility: Visibility;
  /** The speech that is committed and has no transcript yet, by item id. */
  readonly transcribing = new Set<unknown>();

  speech: Speech = { phase: "silent", itemId: undefined, startMs: 0, endMs: 0, holdsFloorUntil: 0 };
  /** Rises whenever the user says or types something. */
  turn = 0;
  /** What `turn` was when the conversation's latest response started. */
  answeredTurn = 0;
  userActedAt = 0;
  /** When the caller will have heard all that it was sent, and whether it asked for that. */
  readonly playback = { until: 0, isPrompted: false };

  readonly requests = new Set<Request>();
  readonly responses = new Map<unknown, RunningResponse>();
  /** The one of `responses` that writes to the conversation. */
  activeResponse: RunningResponse | undefined;
  /** Until this time, the provider is taken to be busy with a response that the relay has not seen start. */
  busyUntil = 0;

  /** Every tool call by its id. Each is an item, so `limits.conversationItems` bounds them. */
  readonly toolCalls = new Map<unknown, ToolCall>();
  /** Those of `toolCalls` that are not closed. */
  readonly openToolCalls = new Set<ToolCall>();
  /** Until this time, a client that has answered a call is expected to ask for the follow-up. */
  clientFollowsUpUntil = 0;
  /** The turn in which the client answered a call that already had its follow-up. */
  lateOutputTurn: number | undefined;

  /** Unguessable, so that a client cannot pass its own events off as the relay's. */
  readonly #eventPrefix = `relay_${crypto.randomUUID().slice(0, 13)}_`;
  #events = 0;

  constructor({ plan, life, storage }: CallHost, powers: Powers, memory: Memory) {
    this.now = this.userActedAt = life.now();
    this.audio = new UncommittedAudio(memory);
    this.seesCaller = powers.seesCaller;
    this.isSoleWriter = powers.isSoleWriter;
    this.hasScreen = powers.hasScreen;
    this.limits = plan.profile.limits;
    this.settings = new Settings(plan, storage.get("choices"));
    this.visibility = new Visibility(plan, (name) => this.#runsOnClient(name));
    this.history = new History(this.limits.historyBytes, storage.journal, (callId) => {
      const toolCall = this.toolCalls.get(callId);
      return toolCall !== undefined && this.openToolCalls.has(toolCall);
    });
  }

  /** The plan as it stands, after any handoff. */
  get plan(): Plan {
    return this.settings.plan;
  }

  /** Whether the provider can be sent anything. */
  get isConnected(): boolean {
    return this.connection.phase === "ready" || this.connection.phase === "probing";
  }

  /** The item that the model is speaking, for audio that does not name one. */
  get spokenItemId(): unknown {
    return this.activeResponse?.outputs.at(-1)?.item.id;
  }

  /** Whether the caller may hear what the model says now. */
  get isVoiceHeard(): boolean {
    return (this.activeResponse?.shows ?? "everything") === "everything";
  }

  /** The size of all that is for the provider. What was sent is mostly what its socket holds, so those are not added. */
  queuedBytes(socketBytes: number): number {
    let [waiting, sent] = [this.outbox.waitingBytes, this.outbox.unconfirmedBytes];
    for (const { phase, bytes } of this.requests) {
      if (phase.name === "waiting") waiting += bytes;
      else sent += bytes;
    }
    return waiting + Math.max(sent, socketBytes);
  }

  /** An `event_id` for an event of the relay's own. */
  newEventId(): string {
    return `${this.#eventPrefix}${++this.#events}`;
  }

  isOwnEvent(eventId: unknown): boolean {
    return typeof eventId === "string" && eventId.startsWith(this.#eventPrefix);
  }

  #runsOnClient(name: string): boolean {
    // A WebRTC browser can give the model any tool, and answers those itself.
    if (!this.isSoleWriter) return this.plan.profile.tools.get(name)?.runsOn !== "server";
    // Once the call is ending, the relay answers new calls itself, so that the page runs none.
    return !this.ending && this.settings.tools.runsOnClient(name);
  }
}
