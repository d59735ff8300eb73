import type * as Api from "openai/resources/realtime/realtime";
import * as z from "zod";
import { invalidValue } from "./check.ts";
import { entryOf, isObject, type JsonObject } from "./json.ts";

/** A setting that the provider reads and replaces as one value. */
export interface Field {
  schema: z.ZodType;
  /** Members that `client.fields` can open one by one. */
  parts?: readonly string[];
  /** Not even `client.fields` opens it. */
  isFixed?: true;
}

export type FieldTable = Readonly<Record<string, Field>>;

type AudioPath<T, Side extends string> = T extends { audio?: { [S in Side]?: infer Settings } }
  ? unknown extends Settings
    ? never
    : `audio.${Side}.${keyof Settings & string}`
  : never;

/** The dotted paths of an SDK type. Tables keyed by it stop compiling when the SDK gains a field. */
export type FieldPath<T> =
  Exclude<keyof T & string, "type" | "audio"> | AudioPath<T, "input"> | AudioPath<T, "output">;

/** A schema for each member of an SDK type. */
export type Shape<T> = Record<keyof T, z.ZodType>;

/** Any JSON object, passed on as it is. */
export const anyObject: z.ZodType<JsonObject> = z.custom<JsonObject>(isObject, "expected an object");

const milliseconds = z.int().min(0);
const responding = { create_response: z.boolean().optional(), interrupt_response: z.boolean().optional() };

const serverVad = {
  type: z.literal("server_vad"),
  threshold: z.number().min(0).max(1).optional(),
  prefix_padding_ms: milliseconds.optional(),
  silence_duration_ms: milliseconds.optional(),
  idle_timeout_ms: milliseconds.nullish(),
  ...responding,
} satisfies Shape<Api.RealtimeAudioInputTurnDetection.ServerVad>;

const semanticVad = {
  type: z.literal("semantic_vad"),
  eagerness: z.enum(["low", "medium", "high", "auto"]).optional(),
  ...responding,
} satisfies Shape<Api.RealtimeAudioInputTurnDetection.SemanticVad>;

function optionalMembers(shape: Record<string, z.ZodType>): Field {
  return { schema: z.strictObject(shape).partial().nullable(), parts: Object.keys(shape) };
}

const format: Field = {
  schema: z.strictObject({
    type: z.enum(["audio/pcm", "audio/pcmu", "audio/pcma"]).optional(),
    rate: z.literal(24000).optional(),
  }),
};

const audioInput = {
  "audio.input.format": format,
  "audio.input.noise_reduction": optionalMembers({
    type: z.enum(["near_field", "far_field"]),
    strength: z.number(),
  } satisfies Shape<Api.RealtimeAudioConfigInput.NoiseReduction>),
  "audio.input.transcription": optionalMembers({
    model: z.string(),
    language: z.string().nullable(),
    languages: z.array(z.string()),
    prompt: z.string().nullable(),
    keywords: z.array(z.string()),
    delay: z.enum(["minimal", "low", "medium", "high", "xhigh"]),
  } satisfies Shape<Api.AudioTranscription>),
  "audio.input.turn_detection": {
    schema: z.discriminatedUnion("type", [z.strictObject(serverVad), z.strictObject(semanticVad)]).nullable(),
    parts: Object.keys({ ...serverVad, ...semanticVad }),
  },
};

const include: Field = { schema: z.array(z.literal("item.input_audio_transcription.logprobs")).nullable() };
const model: Field = { schema: z.string().min(1).max(200), isFixed: true };

/** What a session and a single response both have. */
const generation = {
  instructions: { schema: z.string() },
  prompt: { schema: anyObject.nullable() },
  tools: { schema: z.array(z.unknown()) },
  tool_choice: { schema: z.union([z.enum(["auto", "none", "required"]), anyObject]) },
  parallel_tool_calls: { schema: z.boolean() },
  max_output_tokens: { schema: z.union([z.int().min(1), z.literal("inf")]) },
  output_modalities: { schema: z.array(z.enum(["text", "audio"])).length(1) },
  reasoning: optionalMembers({
    effort: z.enum(["none", "minimal", "low", "medium", "high", "xhigh"]),
  } satisfies Shape<Api.RealtimeReasoning>),
  "audio.output.format": format,
  "audio.output.voice": {
    schema: z.union([z.string().max(200), z.strictObject({ id: z.string().max(200) })]),
  },
};

export const REALTIME_FIELDS = {
  ...generation,
  ...audioInput,
  model,
  include,
  tracing: { schema: z.union([z.literal("auto"), anyObject]).nullable() },
  truncation: { schema: z.union([z.enum(["auto", "disabled"]), anyObject]) },
  "audio.output.speed": { schema: z.number().min(0.25).max(1.5) },
} satisfies Record<FieldPath<Api.RealtimeSessionCreateRequest>, Field>;

export const TRANSCRIPTION_FIELDS = { ...audioInput, include } satisfies Record<
  FieldPath<Api.RealtimeTranscriptionSessionCreateRequest>,
  Field
>;

export const TRANSLATION_FIELDS = {
  model,
  "audio.input.noise_reduction": audioInput["audio.input.noise_reduction"],
  "audio.input.transcription": optionalMembers({ model: z.string() }),
  "audio.output.language": { schema: z.string().min(2).max(35) },
} satisfies Record<FieldPath<Api.RealtimeTranslationSessionCreateRequest>, Field>;

export const RESPONSE_FIELDS = {
  ...generation,
  conversation: { schema: z.enum(["auto", "none"]) },
  input: { schema: z.array(z.unknown()) },
  metadata: { schema: z.record(z.string().max(64), z.string().max(512)).nullable() },
} satisfies Record<FieldPath<Api.RealtimeResponseCreateParams>, Field>;

const GROUPS = new Set(["audio", "audio.input", "audio.output", "delegation", "delegation.responses"]);

/** Yields each member of a session or response by its dotted path, with its `Field` if the table has one. */
export function* membersOf(
  object: JsonObject,
  table: FieldTable,
  base: string,
  group = "",
): Generator<{ path: string; value: unknown; field: Field | undefined }> {
  for (const [key, value] of Object.entries(object)) {
    const path = group + key;
    if (value === undefined || (value === null && path === "delegation")) continue;
    // A key with a dot in it must not pass for the nested field that it spells.
    if (key.includes(".")) yield { path, value, field: undefined };
    else if (!GROUPS.has(path)) yield { path, value, field: entryOf(table, path) };
    else if (isObject(value)) yield* membersOf(value, table, base, `${path}.`);
    else throw invalidValue(`${base}.${path}`, "expected an object");
  }
}
