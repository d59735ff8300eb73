import type { ClientEvent } from "./client-events.ts";
import { CONTEXT_PREFIX, newItemId, textMessage } from "./items.ts";
import type { JsonObject, WireEvent } from "./json.ts";

/** How a protocol spells what the relay wants of the provider. What it cannot do is an empty list. */
export interface Commands {
  /** Adds a tool's output, or an answer to a request for consent. */
  addItem(item: JsonObject): WireEvent;
  deleteItem(itemId: unknown): WireEvent[];
  /** Tells the model something with the operator's authority, and asks for no reply. */
  addContext(text: string): WireEvent[];
  /** Words that stand for the user's, as a client would send them. */
  userText(text: string): ClientEvent;
  /** The first event is the update itself. */
  handOver(session: JsonObject): WireEvent[];
  /** `isSpeaking` says that the response is the one that the user hears. */
  stopResponse(responseId: unknown, isSpeaking: boolean): WireEvent[];
  /** Keeps the user's speech from cutting off the last words. */
  stopListening(seesCaller: boolean): WireEvent[];
}

/** The parameters of a response that says fixed words, and reads nothing of the conversation. */
export function scripted(words: string): JsonObject {
  const instructions = `Say exactly this, and nothing else:\n${words}`;
  return { input: [], instructions, tools: [], tool_choice: "none" };
}

export const REALTIME_COMMANDS: Commands = {
  addItem: (item) => ({ type: "conversation.item.create", item }),
  deleteItem: (item_id) => [{ type: "conversation.item.delete", item_id }],
  addContext: (text) => [
    {
      type: "conversation.item.create",
      item: { id: newItemId(CONTEXT_PREFIX), ...textMessage("system", text) },
    },
  ],
  userText: (text) => ({
    type: "conversation.item.create",
    item: textMessage("user", text),
    previous_item_id: undefined,
  }),
  handOver: (session) => [{ type: "session.update", session }],
  stopResponse: (response_id) => [{ type: "response.cancel", response_id }],
  stopListening(seesCaller) {
    // No more of the user's audio is passed on, so speech that has begun would never end.
    const clear = { type: "input_audio_buffer.clear" };
    // A sideband cannot hold the audio back.
    const session = { type: "realtime", audio: { input: { turn_detection: null } } };
    return seesCaller ? [clear] : [clear, { type: "session.update", session }];
  },
};
