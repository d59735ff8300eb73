import { objectOf, textOf, type WireEvent } from "../protocol/json.ts";
import type { Media } from "./media.ts";
import { type Store, sessionValue } from "./state.ts";
import { isRestart, type Send } from "./transport.ts";
import type { ClientOptions } from "./types.ts";

/** The provider refuses to commit less. */
const SHORTEST_TURN_MS = 100;
/** Enough for turn detection to decide that a recording is over, beyond the pause that the session asks for. */
const CLOSING_SILENCE_MS = 1500;

/** What the user's controls do, which depends on the protocol. */
export interface TurnTaking {
  /** Whether a push-to-talk turn is open. */
  readonly isPressed: boolean;
  receive(event: WireEvent): void;
  sent?(event: WireEvent): void;
  interrupt(): void;
  press(): void;
  release(): void;
  sendText(text: string): void;
  sendClip(clip: AudioBuffer): Promise<void>;
}

/** Decides who has the floor on Realtime: when a reply is cut off, and how a turn ends. */
export class Turns implements TurnTaking {
  isPressed = false;
  readonly #store: Store;
  readonly #send: Send;
  readonly #media: Media;
  readonly #mode: ClientOptions["mode"];
  #response: { id?: string; cancelled: boolean } | undefined;
  /** The opening updates that are unanswered, of which the last asks to turn off turn detection. */
  #awaited = 0;

  constructor(store: Store, send: Send, media: Media, mode: ClientOptions["mode"]) {
    this.#store = store;
    this.#send = send;
    this.#media = media;
    this.#mode = mode;
  }

  /** A translation has no turns, and a session with turn detection ends its own. */
  get #isManual(): boolean {
    const detects = this.#awaited === 0 && this.#sessionValue("audio.input.turn_detection");
    return this.#sessionValue("type") !== "translation" && !detects;
  }

  get #converses(): boolean {
    return this.#sessionValue("type") === "realtime";
  }

  /** The provider reads those updates before any audio, so a turn that ends before their answers is manual. */
  awaitUpdates(count: number): void {
    this.#awaited = count;
  }

  receive(event: WireEvent): void {
    // A refused update gets an error in place of its answer.
    if ((event.type === "session.updated" || event.type === "error") && this.#awaited > 0) this.#awaited--;
    const response = objectOf(event.response);
    if (event.type === "response.created" && response.conversation_id !== null) {
      this.#response = { id: textOf(response.id), cancelled: false };
    }
    if (isRestart(event) || (event.type === "response.done" && response.id === this.#response?.id))
      this.#response = undefined;
    if (
      event.type === "input_audio_buffer.speech_started" &&
      this.#sessionValue("audio.input.turn_detection.interrupt_response") !== false
    ) {
      // The provider cancels the response by itself.
      if (this.#response) this.#response.cancelled = true;
      this.interrupt();
    }
  }

  interrupt(): void {
    const response = this.#response;
    if (response && !response.cancelled) {
      response.cancelled = true;
      this.#send({ type: "response.cancel" });
    }
    this.#media.interrupt(response?.id);
  }

  press(): void {
    if (this.isPressed) return;
    this.isPressed = true;
    this.#begin();
    if (this.#isManual) this.#store.set({ userSpeaking: true });
  }

  release(): void {
    // With an open microphone and no turn detection, this is how the app ends a turn.
    if (!this.isPressed && this.#mode === "push-to-talk") return;
    this.isPressed = false;
    this.#end();
  }

  sendText(text: string): void {
    this.interrupt();
    const item = { type: "message", role: "user", content: [{ type: "input_text", text }] };
    this.#send({ type: "conversation.item.create", item });
    this.#send({ type: "response.create" });
  }

  async sendClip(clip: AudioBuffer): Promise<void> {
    const pause = Number(this.#sessionValue("audio.input.turn_detection.silence_duration_ms")) || 0;
    this.#begin();
    await this.#media.sendClip(clip, this.#isManual ? 0 : pause + CLOSING_SILENCE_MS);
    this.#end();
  }

  #begin(): void {
    if (this.#converses) this.interrupt();
    if (this.#isManual && this.#media.takeSentMs() > 0) this.#send({ type: "input_audio_buffer.clear" });
  }

  #end(): void {
    if (!this.#isManual) return;
    const isLongEnough = this.#media.takeSentMs() >= SHORTEST_TURN_MS;
    this.#send({ type: `input_audio_buffer.${isLongEnough ? "commit" : "clear"}` });
    if (isLongEnough && this.#converses) this.#send({ type: "response.create" });
    this.#store.set({ userSpeaking: false });
  }

  #sessionValue(path: string): unknown {
    return sessionValue(this.#store.get(), path);
  }
}
