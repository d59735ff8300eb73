import type { Plan } from "../config/plan.ts";
import { isAudioInput } from "../protocol/audio.ts";
import type { ClientEvent } from "../protocol/client-events.ts";
import { parseJson } from "../protocol/json.ts";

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
    if (encoded !== undefined) return { type, audio: encoded };
    const end = frame.length - 2;
    if (!frame.startsWith(head) || frame.indexOf('"', head.length) !== end || !frame.endsWith("}"))
      return undefined;
    // Parsing the string refuses control characters, and an escape would make it shorter.
    // A slice would spare the copy, but this audio is kept, and a slice keeps its whole frame.
    const audio = parseJson(frame.slice(head.length - 1, end + 1));
    return typeof audio === "string" && audio.length === end - head.length ? { type, audio } : undefined;
  };
}
