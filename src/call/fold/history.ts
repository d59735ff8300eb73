import { TRANSCRIPTION } from "../../protocol/audio.ts";
import { objectOf, textOf, type WireEvent } from "../../protocol/json.ts";
import type { History } from "../state/history.ts";

/** Folds what the Realtime API says of an item that is in the conversation already. */
export function foldIntoHistory(history: History, event: WireEvent): void {
  const { type, item_id: itemId } = event;
  const item = objectOf(event.item);
  switch (type) {
    case "response.output_audio_transcript.delta":
    case "response.output_text.delta":
      history.addWords(itemId, textOf(event.delta) ?? "", type.includes("audio"));
      break;
    case "response.output_item.done":
      history.finish(item);
      break;
    case "conversation.item.done":
      // An MCP call's result comes after its response has ended.
      if (item.type === "mcp_call") history.finish(item);
      break;
    case `${TRANSCRIPTION}.completed`:
      history.transcribe(itemId, textOf(event.transcript) ?? "");
      break;
    case `${TRANSCRIPTION}.failed`:
      history.transcribe(itemId, undefined);
      break;
    case "conversation.item.truncated":
      history.interrupt(itemId, Number(event.audio_end_ms));
      break;
    case "conversation.item.deleted":
      history.remove(itemId);
      break;
  }
}
