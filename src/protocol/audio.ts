import { objectOf } from "./json.ts";

/** What the type of every event about an item's transcription starts with. */
export const TRANSCRIPTION = "conversation.item.input_audio_transcription";

export const REPLY_AUDIO = "response.output_audio.delta";

/** PCM is 16 bits at 24 kHz, or on Live at 16 kHz too. Both kinds of G.711 are 8 bits at 8 kHz. */
export function bytesPerMs(format: unknown): number {
  const { type, rate } = objectOf(format);
  return type === "audio/pcmu" || type === "audio/pcma" ? 8 : rate === 16000 ? 32 : 48;
}

/** How many bytes a base64 string holds. Anything else holds none. */
export function base64Bytes(text: unknown): number {
  if (typeof text !== "string") return 0;
  const { length } = text;
  const padding = text[length - 1] !== "=" ? 0 : text[length - 2] === "=" ? 2 : 1;
  return Math.floor((length * 3) / 4) - padding;
}

type AudioInput = `${"" | "session."}input_audio_buffer.append` | "session.input_audio.append";

export function isAudioInput(type: string): type is AudioInput {
  return (
    type === "input_audio_buffer.append" ||
    type === "session.input_audio.append" ||
    type === "session.input_audio_buffer.append"
  );
}

export function isAudioOutput(type: string): boolean {
  return type === REPLY_AUDIO || type === "session.output_audio.delta";
}

/** On SIP, the provider says when its own buffer has drained. The carrier still has this much to deliver. */
export const CARRIER_MS = 700;
