import { entryOf, textOf, valueAt } from "./json.ts";

type Shutdown = readonly [date: string, successor: string];

const OLD_TRANSCRIBER: Shutdown = ["2027-02-26", "gpt-transcribe, or gpt-live-transcribe on WebRTC"];

/** The dates are from the comments in the `openai` package's types. */
const SHUTDOWNS: Readonly<Record<string, Shutdown>> = {
  "gpt-realtime": ["2027-01-20", "gpt-realtime-2.1"],
  "gpt-realtime-mini": ["2027-01-20", "gpt-realtime-2.1-mini"],
  "whisper-1": OLD_TRANSCRIBER,
  "gpt-4o-transcribe": OLD_TRANSCRIBER,
  "gpt-4o-mini-transcribe": OLD_TRANSCRIBER,
  "gpt-4o-transcribe-diarize": OLD_TRANSCRIBER,
};

/** The name of the model that a dated snapshot belongs to. */
export function undated(model: string): string {
  return model.replace(/-\d{4}-\d\d-\d\d$/, "");
}

/** What an operator should know about the models that a session names, and `aliases` that its upstreams use. */
export function modelWarnings(session: unknown, transport: string, aliases: unknown[] = []): string[] {
  const transcriber = valueAt(session, "audio.input.transcription.model");
  const names = new Set([valueAt(session, "model"), transcriber, ...aliases].map(textOf));
  const warnings = [...names].flatMap((name = "") => {
    const [date, successor] = entryOf(SHUTDOWNS, undated(name)) ?? [];
    return date ? [`OpenAI shuts ${name} down on ${date}. Use ${successor}.`] : [];
  });
  if (transport === "webrtc" && transcriber === "gpt-transcribe")
    warnings.push("OpenAI offers gpt-transcribe only on WebSocket. Use gpt-live-transcribe.");
  return warnings;
}
