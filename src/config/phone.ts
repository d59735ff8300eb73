import { invalidValue } from "../protocol/check.ts";
import { scripted } from "../protocol/commands.ts";
import { type JsonObject, objectOf } from "../protocol/json.ts";
import type { Kind } from "../protocol/kinds.ts";
import { utf8Length } from "../protocol/utf8.ts";
import type { RelayEnv } from "./env.ts";
import type { Session } from "./session.ts";
import type { ToolContext } from "./tools.ts";

/** How a call came in. */
export type PhoneLine = "twilio" | "sip";

/** A call that is ringing. Anyone can forge `from`. */
export interface IncomingCall {
  /** A number such as `"+12025550100"`, or any text that the carrier gives, such as `"anonymous"`. */
  from: string;
  to: string;
  /** What the carrier vouches for. Only `"A"` means that the caller may use that number. It never says who speaks. */
  attestation: "A" | "B" | "C" | undefined;
}

type Answer = { user?: string; context?: JsonObject } | undefined | null | false;

export interface PhoneOptions {
  /** Decides whether to take a call, and for whom. Return nothing to reject it. */
  answer?(call: IncomingCall, env: RelayEnv): Answer | Promise<Answer>;
  /** With `false`, the agent waits for the caller to speak first. */
  greets?: boolean;
  /** Gets each key that the caller presses, unless it answers a question for approval. */
  onKeyPress?(key: string, context: ToolContext): unknown;
  /** What the caller hears before the relay hangs up a call that it cannot go on with. */
  apology?: string;
}

export function apologyOf(phone: PhoneOptions | undefined): string {
  return phone?.apology ?? "Sorry, we cannot go on with this call. Please try again later.";
}

/** Whether a call has ended though neither the caller, nor the operator, nor a guardrail wanted to hang up. */
export function isCutShort(endReason: string | null = null): boolean {
  return ![null, "client_closed", "ended_by_operator", "ended_by_guardrail"].includes(endReason);
}

/** The response in which a model says the apology. Its limit is twice what speech of that length usually takes. */
export function apologyRequest(phone: PhoneOptions | undefined): JsonObject & { max_output_tokens: number } {
  const words = apologyOf(phone);
  return { ...scripted(words), max_output_tokens: Math.min(4096, 128 + 3 * utf8Length(words)) };
}

/** A phone has only speech, and nobody at it can commit audio or ask for a reply. */
export function checkSpoken({ kind, settings }: Session, base: string): void {
  const detection = settings.get("audio.input.turn_detection");
  if (!kind.toolsPath) throw invalidValue(`${base}.type`, "a phone needs a realtime session, or a live one");
  if (String(settings.get("output_modalities")) === "text")
    throw invalidValue(`${base}.output_modalities`, "a phone needs audio");
  if (detection === null || objectOf(detection).create_response === false)
    throw invalidValue(
      `${base}.audio.input.turn_detection`,
      "a phone needs turn detection that starts replies",
    );
}

/** Twilio's audio is μ-law, and passes unconverted. On SIP, the carrier and the provider agree on a format. */
export function setFormats(settings: Map<string, unknown>, kind: Kind, line: PhoneLine): void {
  for (const path of kind.formatPaths) {
    if (line === "twilio") settings.set(path, kind.fields[path]?.schema.parse({ type: "audio/pcmu" }));
    else settings.delete(path);
  }
}
