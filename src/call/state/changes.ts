import type { RelayError } from "../../protocol/errors.ts";
import type { JsonObject, WireEvent } from "../../protocol/json.ts";
import type { Output, RunningResponse } from "./responses.ts";
import type { ToolCall, ToolPhase } from "./tool-calls.ts";

/** The call has begun to end. With no `goodbye`, its last words are whatever the model was about to say. */
export interface Ending {
  error: RelayError;
  goodbye: string | undefined;
  since: number;
}

/** What has just happened to the state, in words that belong to no protocol. Features react to these. */
export type Change =
  | { type: "connected" }
  | { type: "disconnected" }
  // `byCaller` is set if it changed what the caller has chosen.
  | { type: "configured"; session: JsonObject; byCaller: boolean }
  | { type: "handed_over" }
  | { type: "ending"; ending: Ending }
  // `detected` is set if turn detection found the speech: its length, and how much audio has followed it.
  | { type: "speech_committed"; itemId: unknown; detected?: { ms: number; afterMs: number } }
  // `text` is all that has been heard of an utterance that the model is hearing too.
  | { type: "words_heard"; itemId: unknown; text: string }
  | { type: "transcribed"; itemId: unknown; text: string | undefined }
  | { type: "input_refused"; event: WireEvent; error: JsonObject }
  | { type: "item_added"; item: JsonObject }
  | { type: "item_deleted"; itemId: unknown }
  | { type: "response_started"; response: RunningResponse }
  | { type: "words_added"; response: RunningResponse; output: Output }
  // `response` is unknown if it started during a gap.
  | { type: "response_ended"; response: RunningResponse | undefined; result: JsonObject }
  | { type: "tool_call"; toolCall: ToolCall; from: ToolPhase; to: ToolPhase }
  // The last two are for the caller: an event of the relay's own making, and a request that will not be served.
  | { type: "notice"; event: WireEvent }
  | { type: "refusal"; error: RelayError; clientEventId: string | undefined };
