import * as z from "zod";
import { anyObject } from "../protocol/fields.ts";
import { ROLES } from "../protocol/items.ts";
import { toolName } from "../protocol/tools.ts";
import { limitsSchema, timeoutMs } from "./limits.ts";
import { pricesSchema } from "./prices.ts";
import { isToolSchema } from "./tool-schema.ts";
import type { Identity, Profile, RelayConfig } from "./types.ts";
import { fromEnv, upstreamSchema } from "./upstream.ts";

export const callback: z.ZodType = z.custom((value) => typeof value === "function", "expected a function");

/** A union would report only that neither form fits, and not what is wrong with the one that was meant. */
function oneOrMany(schema: z.ZodType): z.ZodType {
  return z.unknown().superRefine((value, context) => {
    const { error } = (Array.isArray(value) ? z.array(schema).min(1).max(16) : schema).safeParse(value);
    for (const issue of error?.issues ?? []) context.addIssue({ ...issue });
  });
}

const toolMembers = {
  name: toolName,
  description: z.string(),
  parameters: z.custom(
    isToolSchema,
    "expected a zod schema, such as z.object({}), or another Standard Schema",
  ),
  timeoutMs: timeoutMs.optional(),
};

const anyTool = z.discriminatedUnion(
  "runsOn",
  [
    z.strictObject({
      ...toolMembers,
      runsOn: z.literal("server"),
      execute: callback,
      followUp: z.boolean().optional(),
      announce: z.boolean().optional(),
      needsApproval: z.union([z.boolean(), callback], "expected a boolean or a function").optional(),
      approvalSummary: z.union([z.string(), callback], "expected a string or a function").optional(),
    }),
    z.strictObject({ ...toolMembers, runsOn: z.literal("client") }),
  ],
  "expected the result of tool() or clientTool()",
);

function isOrigin(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && url.host !== "" && !text.includes("*") && /^\/?$/.test(url.pathname + url.search);
}

const origins = z.array(
  z
    .string()
    .refine(isOrigin, 'expected an origin such as "https://app.example.com", with no path or wildcard'),
);

const days = z.number().positive().max(3650);

const profile = z.strictObject({
  session: z.union([callback, anyObject], "expected a session object, or a function that returns one"),
  tools: z.array(anyTool).optional(),
  client: z
    .strictObject({
      events: z.array(z.string()),
      fields: z.array(z.string()),
      roles: z.array(z.enum(ROLES)),
      tools: z.boolean(),
    } satisfies Record<keyof NonNullable<Profile["client"]>, z.ZodType>)
    .partial()
    .optional(),
  limits: limitsSchema.optional(),
  origins: origins.optional(),
  transport: z.enum(["websocket", "webrtc", "direct"]).optional(),
  upstream: oneOrMany(upstreamSchema).optional(),
  public: z.union([z.boolean(), z.strictObject({ turnstile: fromEnv })]).optional(),
  transcripts: z.strictObject({ days }).optional(),
  backend: z.boolean().optional(),
  phone: z
    .preprocess(
      (phone) => (typeof phone === "boolean" ? {} : phone),
      z
        .strictObject({
          answer: callback,
          greets: z.boolean(),
          onKeyPress: callback,
          apology: z.string().min(1).max(1000),
        })
        .partial(),
    )
    .optional(),
  prewarm: z.boolean().optional(),
  compaction: z.strictObject({ afterTokens: z.int().positive() }).optional(),
  guardrails: z
    .strictObject({
      input: oneOrMany(callback).optional(),
      output: oneOrMany(callback).optional(),
      message: z.string().min(1).max(4096).optional(),
    })
    .optional(),
  handoffs: z.record(z.string(), z.string().min(1)).optional(),
  onStart: callback.optional(),
  mcp: z.strictObject({ approvalSummary: callback.optional() }).optional(),
} satisfies Record<keyof Profile, z.ZodType>);

/** The shape of a configuration. What depends on the kind of session is checked in `profile.ts`. */
export const configSchema: z.ZodType = z.strictObject({
  profiles: z
    .record(z.string(), profile)
    .refine((profiles) => Object.keys(profiles).length > 0, "expected at least one profile"),
  authenticate: callback.optional(),
  onSessionEnd: callback.optional(),
  onError: callback.optional(),
  prices: pricesSchema.optional(),
  retention: z
    .strictObject({ days, userDays: days.optional() })
    .refine(({ days, userDays = days }) => userDays >= days, "expected userDays to be at least days")
    .optional(),
  origins: origins.optional(),
  limits: limitsSchema.optional(),
} satisfies Record<keyof RelayConfig, z.ZodType>);

export const userSchema: z.ZodType<string> = z.string().min(1).max(256);

const caller = { user: userSchema.optional(), context: anyObject.optional() };

/** What `phone.answer` returns to take a call. */
export const answerSchema: z.ZodType<Omit<Identity, "profiles">> = z.strictObject(caller);

export const identitySchema: z.ZodType<Identity> = z.strictObject({
  ...caller,
  profiles: z.array(z.string()).optional(),
});
