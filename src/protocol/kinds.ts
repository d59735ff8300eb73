import {
  type ClientEventType,
  CONVERSATION_EVENTS,
  LIVE_EVENTS,
  TRANSLATION_EVENTS,
} from "./client-events.ts";
import { type Commands, REALTIME_COMMANDS } from "./commands.ts";
import { type Dialect, GA } from "./dialect.ts";
import { type FieldTable, REALTIME_FIELDS, TRANSCRIPTION_FIELDS, TRANSLATION_FIELDS } from "./fields.ts";
import type { JsonObject } from "./json.ts";
import { LIVE_COMMANDS } from "./live/commands.ts";
import { LIVE } from "./live/dialect.ts";
import { BACKEND, LIVE_FIELDS } from "./live/fields.ts";
import { BACKEND_TOOLS, REALTIME_TOOLS, type ToolRules } from "./tools.ts";

export type KindName = "realtime" | "transcription" | "translation" | "live";

/** What sets one kind of session apart from another. */
export interface Kind {
  name: KindName;
  /** The socket's path below the base URL, on the relay and upstream alike. */
  path: string;
  /** Where a WebRTC offer goes, and under which a call is hung up. */
  callsPath: string;
  /** Selects this kind in the socket's query, where the others name their model. */
  intent?: string;
  fields: FieldTable;
  /** The field that names the model. */
  modelPath: string;
  /** The fields that name a format of audio. */
  formatPaths: readonly string[];
  /** Where its tools are, if it is a conversation. */
  toolsPath?: string;
  /** What its own model is paid for: responses, the transcription of each item, all the audio sent, or time. */
  billing: "tokens" | "items" | "length" | "time";
  commands: Commands;
  /** The event that gives a new socket its session. */
  opening: "session.update" | "session.start";
  /** How its clients spell the relay's own events, unless they speak the beta. */
  dialect: Dialect;
  tools: ToolRules;
  /** The event that carries the caller's audio. */
  audioInput: string;
  clientEvents: readonly string[];
  /** What every session object of this kind says of itself. */
  identity: JsonObject;
  /** What every `session.update` must hold. A translation's may not even name its type. */
  envelope: JsonObject;
}

const REALTIME_API = {
  callsPath: "/realtime/calls",
  formatPaths: ["audio.input.format", "audio.output.format"],
  commands: REALTIME_COMMANDS,
  opening: "session.update",
  dialect: GA,
  tools: REALTIME_TOOLS,
  audioInput: "input_audio_buffer.append",
} as const;

export const KINDS: Readonly<Record<KindName, Kind>> = {
  realtime: {
    ...REALTIME_API,
    toolsPath: "tools",
    name: "realtime",
    path: "/realtime",
    fields: REALTIME_FIELDS,
    modelPath: "model",
    billing: "tokens",
    clientEvents: Object.keys(CONVERSATION_EVENTS),
    identity: { type: "realtime", object: "realtime.session" },
    envelope: { type: "realtime" },
  },
  transcription: {
    ...REALTIME_API,
    name: "transcription",
    path: "/realtime",
    intent: "transcription",
    fields: TRANSCRIPTION_FIELDS,
    modelPath: "audio.input.transcription.model",
    billing: "items",
    clientEvents: [
      "session.update",
      "input_audio_buffer.append",
      "input_audio_buffer.commit",
      "input_audio_buffer.clear",
      "conversation.item.retrieve",
      "conversation.item.delete",
    ] satisfies ClientEventType[],
    identity: { type: "transcription", object: "realtime.transcription_session" },
    envelope: { type: "transcription" },
  },
  translation: {
    ...REALTIME_API,
    audioInput: "session.input_audio_buffer.append",
    name: "translation",
    path: "/realtime/translations",
    fields: TRANSLATION_FIELDS,
    modelPath: "model",
    billing: "length",
    clientEvents: Object.keys(TRANSLATION_EVENTS),
    identity: { type: "translation", audio: {} },
    envelope: {},
  },
  live: {
    name: "live",
    path: "/live/sessions",
    callsPath: "/live/sessions",
    fields: LIVE_FIELDS,
    modelPath: "model",
    formatPaths: ["audio.format"],
    toolsPath: `${BACKEND}tools`,
    billing: "time",
    commands: LIVE_COMMANDS,
    opening: "session.start",
    dialect: LIVE,
    tools: BACKEND_TOOLS,
    audioInput: "session.input_audio.append",
    clientEvents: Object.keys(LIVE_EVENTS),
    identity: { type: "live" },
    envelope: {},
  },
};

/** A whole session as a `session.update` takes it. The model was chosen when the socket was opened. */
export function asUpdate(kind: Kind, { type: _type, model: _model, ...settings }: JsonObject): JsonObject {
  return { ...kind.envelope, ...settings };
}
