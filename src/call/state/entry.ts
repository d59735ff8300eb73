import { type JsonObject, objectOf, parseJson } from "../../protocol/json.ts";
import type { ItemDescription } from "./item-text.ts";

/** Brisk speech. A transcript streams ahead of its audio, so this bounds how much of it can have been heard. */
const CHARACTERS_PER_MS = 0.02;

/** One item of the conversation, as the history keeps it. */
export interface Entry extends ItemDescription {
  /** Unique within the call, which an id need not be once its item is deleted. */
  seq: number;
  /** Sorts the entries into the conversation's order. */
  order: number;
  at: number;
  text: string;
  /** Set if it was spoken. For the user's speech it stays 0. */
  audioMs?: number;
  status: "open" | "completed" | "interrupted" | "failed" | "deleted";
  /** For a summary, the `seq` of each stored entry that it or an earlier summary has replaced. */
  replaces?: number[];
}

/** An entry as the client knew it, less its audio and images. */
export function itemOf({ id, type, role, name, callId, text, audioMs, status }: Entry): JsonObject {
  if (type === "function_call") return { id, type, call_id: callId, name, arguments: text };
  if (type === "function_call_output") return { id, type, call_id: callId, output: text };
  if (type === "mcp_call") return { id, type, name, ...objectOf(parseJson(text)) };
  const way = role === "assistant" ? "output" : "input";
  const part =
    audioMs === undefined ? { type: `${way}_text`, text } : { type: `${way}_audio`, transcript: text };
  return { id, type, role, status: status === "interrupted" ? "incomplete" : "completed", content: [part] };
}

/** The whole function calls that have no output yet. */
export function unansweredCalls(entries: readonly Entry[]): Entry[] {
  const answered = new Set(entries.map(({ type, callId }) => type === "function_call_output" && callId));
  return entries.filter(
    ({ type, status, callId }) => type === "function_call" && status === "completed" && !answered.has(callId),
  );
}

/** The words of a spoken reply that fit in this much of its audio. */
export function wordsHeard({ text, audioMs, status }: Entry, heardMs: number): string {
  let length = audioMs ? (text.length * heardMs) / audioMs : text.length;
  if (!audioMs || status === "open") length = Math.min(length, heardMs * CHARACTERS_PER_MS);
  return cutToWords(text, length);
}

function cutToWords(text: string, length: number): string {
  if (length >= text.length) return text;
  const start = text.slice(0, Math.floor(length) + 1);
  return /\s/.test(text) ? start.replace(/\s*\S*$/, "") : start.slice(0, -1).toWellFormed();
}
