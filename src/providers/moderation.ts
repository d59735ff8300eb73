import * as z from "zod";
import { blamingConfig } from "../config/resolve.ts";
import type { Guardrail } from "../config/steering.ts";
import { type Upstream, upstreamSchema } from "../config/upstream.ts";
import { check } from "../protocol/check.ts";
import { endpoint, resolveUpstream } from "./endpoint.ts";
import { postJson } from "./request.ts";

export interface ModerationOptions {
  /** What to do with flagged content. The default is `"block"`. */
  action?: "block" | "end";
  /** What is spoken then. */
  message?: string;
  /** The default is OpenAI, whichever upstream the call is on, and the model `omni-moderation-latest`. */
  upstream?: Upstream;
}

const optionsSchema = z
  .strictObject({ action: z.enum(["block", "end"]), message: z.string().min(1), upstream: upstreamSchema })
  .partial();

const reply = z.object({ results: z.array(z.object({ flagged: z.boolean() })).min(1) });

/** A guardrail, for input or output, that asks OpenAI's moderation endpoint. If that fails, it blocks. */
export function moderation(options: ModerationOptions = {}): Guardrail {
  const {
    action = "block",
    message,
    upstream = {},
  } = blamingConfig(() => check(optionsSchema, options, "moderation()"));
  return async ({ text, images }, { env, signal }) => {
    const provider = resolveUpstream(env, upstream);
    const flags = async (part: object): Promise<boolean> => {
      const body = { model: provider.model ?? "omni-moderation-latest", input: [part] };
      const { results } = reply.parse(
        await postJson(provider, endpoint(provider, "/moderations"), body, signal),
      );
      return results.some(({ flagged }) => flagged);
    };
    // The endpoint takes one image in a request.
    const parts = [
      ...(text.trim() ? [{ type: "text", text }] : []),
      ...images.map((url) => ({ type: "image_url", image_url: { url } })),
    ];
    for (const part of parts) if (await flags(part)) return { action, message };
    return { action: "allow" };
  };
}
