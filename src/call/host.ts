import type { Plan } from "../config/plan.ts";
import type { SessionContext } from "../config/tools.ts";
import type { Clock } from "../protocol/clock.ts";
import type { ErrorCode } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import type { Timing } from "../protocol/timing.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Log } from "./log.ts";
import type { Entry } from "./state/entry.ts";
import type { HistoryListener } from "./state/history.ts";
import type { ItemDescription } from "./state/item-text.ts";
import type { Request } from "./state/requests.ts";

export type StoredRequest = Pick<Request, "source" | "params" | "script" | "instructions">;

/** What a call stores beside its history, for a restart. */
export interface StoredCall {
  /** What the client has set in its session. */
  choices: JsonObject;
  /** The items that no guardrail has allowed yet. */
  unscreened: unknown[];
  /** What the next reply says in place of an answer, because the user's last input was blocked. */
  blocked: { message: string | undefined };
  /** Whether a Live client has muted its input. */
  muted: { isMuted: boolean };
  /** The profile that the call was last handed to. */
  agent: { profile: string };
  /** Whether the caller is waiting for the model, and its requests, if any of them is for more than a plain reply. */
  turn: { owesReply: boolean; requests?: StoredRequest[] };
  /** The call has begun to end. */
  ending: { code: ErrorCode; message: string; goodbye: string | undefined };
}

/** One entry of the operator's transcript. */
export interface TranscriptLine extends ItemDescription, Pick<Entry, "seq" | "at" | "text" | "status"> {
  /** It was no part of the conversation. */
  isAside?: boolean;
  /** The transcript was full here. */
  isCut?: boolean;
}

export interface Transcript {
  add(line: Omit<TranscriptLine, "seq">): void;
  /** The `seq` of the latest line that has this item's id. */
  lineOf(id: unknown): number;
  amend(seq: number, change: (line: TranscriptLine) => Partial<TranscriptLine>): void;
  ids(): Iterable<unknown>;
}

export interface CallStorage {
  get<Key extends keyof StoredCall>(key: Key): StoredCall[Key] | undefined;
  /** Does nothing for a call that cannot be resumed. */
  put<Key extends keyof StoredCall>(key: Key, value: StoredCall[Key]): void;
  /** What has just changed is stored with the next change, which must be about to come. */
  putOff(): void;
  journal: HistoryListener;
  /** Set if the profile keeps transcripts. */
  transcript: Transcript | undefined;
  hasStarted(toolCallId: string): boolean;
  /** Resolves once it is on disk that the tool is about to run. */
  recordStart(toolCallId: string): Promise<void>;
}

/** What a call takes from the object that hosts it. */
export interface CallHost {
  id: string;
  /** The plan that the call began with. */
  plan: Plan;
  /** What the operator's code is told of the session. */
  context: SessionContext;
  life: Lifetime;
  /** Unlike `life`, this goes on after the call has ended. */
  clock: Clock;
  log: Log;
  storage: CallStorage;
  /** What is added to this is stored with the next charges, so it takes no write of its own. */
  timing: Timing;
  /** Resets the object once the call's charges are stored. Nothing else frees what a socket has not sent. */
  evict(): void;
  /** When `limits.sessionSeconds` is up, in milliseconds since the epoch. */
  endsAt: number;
  /** Whether its client can come back after a drop or a restart. */
  resumable: boolean;
  /** Set if the call began before the object was restarted. */
  restarted: { entries(): Entry[]; midResponse: boolean } | undefined;
}
