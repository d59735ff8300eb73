import type { WireEvent } from "../protocol/json.ts";
import { failure } from "./errors.ts";
import { LiveTranscript } from "./live-transcript.ts";
import type { Media } from "./media.ts";
import { type Store, takesText } from "./state.ts";
import type { Send } from "./transport.ts";
import type { TurnTaking } from "./turns.ts";

/** On Live the model alone takes turns: nothing is committed, cancelled or truncated. */
export class LiveTurns implements TurnTaking {
  isPressed = false;
  readonly #store: Store;
  readonly #send: Send;
  readonly #media: Media;
  readonly #transcript: LiveTranscript;

  constructor(store: Store, send: Send, media: Media) {
    this.#store = store;
    this.#send = send;
    this.#media = media;
    this.#transcript = new LiveTranscript(store);
  }

  receive(event: WireEvent): void {
    this.#transcript.receive(event);
  }

  sent(event: WireEvent): void {
    this.#transcript.sent(event);
  }

  /** The voice cannot be stopped, so the page leaves out what it says up to its next pause. */
  interrupt(): void {
    if (this.#store.get().assistantSpeaking) this.#transcript.markInterrupted();
    this.#media.interrupt();
  }

  press(): void {
    this.isPressed = true;
  }

  release(): void {
    this.isPressed = false;
  }

  /** It leaves the voice audible, since its answer may follow with no pause. */
  sendText(text: string): void {
    if (!takesText(this.#store.get()))
      throw failure("text_unavailable", "A Live call takes typed text only on a WebSocket, with a backend.");
    const id = this.#transcript.newId();
    const item = { id, type: "message", role: "user", content: [{ type: "input_text", text }] };
    this.#send({ type: "response.item.create", event_id: id, item });
    this.#send({ type: "response.create" });
  }

  sendClip(clip: AudioBuffer): Promise<void> {
    return this.#media.sendClip(clip, 0);
  }
}
