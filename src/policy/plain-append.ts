import type { Plan } from "../config/plan.ts";
import { isAudioInput } from "../protocol/audio.ts";
import type { ClientEvent } from "../protocol/client-events.ts";
import { closingString, hasAt } from "../protocol/plain-string.ts";

export type Append = Extract<ClientEvent, { audio: string }>;

/**
 * Returns a reader for the one spelling of nearly all that clients send: `{"type":"…append","audio":"…"}`.
 * What it reads, the whole policy would admit as the same event and spell as the same frame. For any other
 * frame it returns nothing, and the whole policy decides. `encoded` is the audio of a frame that the relay has spelt itself.
 */
export function plainAppends({
  kind,
  profile,
}: Plan): (frame: string, encoded?: string) => Append | undefined {
  const type = kind.audioInput;
  if (!isAudioInput(type) || profile.events?.includes(type) === false || profile.limits.jsonValues < 2)
    return () => undefined;
  const head = `{"type":"${type}","audio":"`;

  return (frame, encoded) => {
    const audio = encoded ?? (hasAt(frame, head) ? closingString(frame, head.length) : undefined);
    return audio === undefined ? undefined : { type, audio };
  };
}
