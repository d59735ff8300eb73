import type * as Api from "openai/resources/realtime/realtime";
import * as z from "zod";
import { newId } from "./ids.ts";
import type { JsonObject } from "./json.ts";

export const ROLES = ["user", "assistant", "system"] as const;
export type Role = (typeof ROLES)[number];

const common = {
  id: z.string().min(1).max(64).optional(),
  object: z.literal("realtime.item").optional(),
  status: z.enum(["completed", "incomplete", "in_progress"]).optional(),
};

const text = { text: z.string() };
const audio = { audio: z.string().nullish(), transcript: z.string().nullish() };

const inputText = z.strictObject({ type: z.literal("input_text"), ...text });
const inputAudio = z.strictObject({ type: z.literal("input_audio"), ...audio });
const outputText = z.strictObject({ type: z.literal("output_text"), ...text });
const outputAudio = z.strictObject({ type: z.literal("output_audio"), ...audio });
const inputImage = z.strictObject({
  type: z.literal("input_image"),
  // Any other URL would have the provider fetch an address of the visitor's choosing.
  image_url: z.string().startsWith("data:", "expected a data: URL"),
  detail: z.enum(["auto", "low", "high"]).optional(),
});

function message<const R extends Role>(role: R, part: z.ZodType) {
  return z.strictObject({
    ...common,
    type: z.literal("message"),
    role: z.literal(role),
    content: z.array(part),
  } satisfies Record<keyof Api.RealtimeConversationItemUserMessage, z.ZodType>);
}

export const messageItem = z.discriminatedUnion("role", [
  message("user", z.discriminatedUnion("type", [inputText, inputAudio, inputImage])),
  message("assistant", z.discriminatedUnion("type", [outputText, outputAudio])),
  message("system", inputText),
]);

export const toolOutputItem = z.strictObject({
  ...common,
  type: z.literal("function_call_output"),
  call_id: z.string().max(512),
  output: z.string(),
} satisfies Record<keyof Api.RealtimeConversationItemFunctionCallOutput, z.ZodType>);

export const itemReference = z.strictObject({ type: z.literal("item_reference"), id: z.string().max(512) });

export function textMessage(role: string, text: string): JsonObject {
  return {
    type: "message",
    role,
    content: [{ type: role === "assistant" ? "output_text" : "input_text", text }],
  };
}

/** Marks the operator's own system messages, which stay hidden even from a client that may add such messages. */
export const CONTEXT_PREFIX = "ctx";

/** Marks a summary of the older conversation. No client may see one, or use such an id. */
export const SUMMARY_PREFIX = "relay_sum";

export function isSummaryId(id: unknown): boolean {
  return typeof id === "string" && id.startsWith(SUMMARY_PREFIX);
}

/** An id for an item that the relay adds. The provider takes at most 32 characters. */
export function newItemId(prefix: string): string {
  return newId(prefix).slice(0, 32);
}
