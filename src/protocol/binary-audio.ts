import { isAudioOutput } from "./audio.ts";
import type { JsonObject, WireEvent } from "./json.ts";

/** The text frame that a client's binary frame stands for, so that one policy and one meter serve both. */
export function appendFrame(
  type: string,
  binary: ArrayBuffer,
  mostBytes: number,
): [frame: string, audio: string] {
  // Cut to a size that is still refused as too large, so that a huge frame is not copied whole.
  const audio = new Uint8Array(binary, 0, Math.min(binary.byteLength, mostBytes)).toBase64();
  return [`{"type":"${type}","audio":"${audio}"}`, audio];
}

/** A provider's bad delta is the client's to deal with, as it would be in text, and does not end the call. */
function decode(base64: string): Uint8Array | undefined {
  try {
    return Uint8Array.fromBase64(base64);
  } catch {
    return undefined;
  }
}

/** Turns audio deltas into binary frames. The event itself goes first, with an empty `delta`, when it says anything new. */
export class BinaryDeltas {
  #place: JsonObject | undefined;

  /** Returns nothing for an event that stays as it is. */
  split(event: WireEvent): { head?: WireEvent; audio: Uint8Array } | undefined {
    if (!isAudioOutput(event.type) || typeof event.delta !== "string") return undefined;
    const audio = decode(event.delta);
    if (!audio) return undefined;
    const { item_id, content_index, elapsed_ms } = event;
    const last = this.#place;
    if (
      last &&
      last.item_id === item_id &&
      last.content_index === content_index &&
      last.elapsed_ms === elapsed_ms
    )
      return { audio };
    this.#place = { item_id, content_index, elapsed_ms };
    return { head: { ...event, delta: "" }, audio };
  }
}
