import { messageOf } from "../client/errors.ts";
import type { ClientOptions } from "../client/index.ts";
import { sessionValue } from "../client/state.ts";
import { textOf } from "../protocol/json.ts";
import { bareKey } from "../protocol/secrets.ts";
import { byId, part, setText } from "./dom.ts";
import { listProfiles, mint, type Profile, takeLinkedKey } from "./relay-api.ts";
import type { View } from "./view.ts";

const LANGUAGES = ["zh", "en", "fr", "de", "hi", "id", "it", "ja", "ko", "pt", "ru", "es", "vi"];
const UNKNOWN: Profile = { name: "default", type: "realtime", transport: "websocket" };
const STATUS = {
  disconnected: "Offline",
  connecting: "Connecting…",
  connected: "Connected",
  closing: "Finishing…",
  network: "Reconnecting…",
  provider: "Reconnecting to the provider…",
};

interface Handlers {
  onChange(): void;
  onProblem(message?: string): void;
  /** The user pressed the button, whether it says Connect or Disconnect. */
  onToggle(): void;
  onLanguage(session: NonNullable<ClientOptions["session"]>): void;
}

function labelOf({ name, type, transport }: Profile): string {
  const notes = [type, transport].filter((note) => ![name, "realtime", "websocket"].includes(note));
  return notes.length > 0 ? `${name} (${notes.join(", ")})` : name;
}

/** The bar that chooses and starts a call. The key lives in its field and nowhere else. */
export class Setup {
  readonly #key = byId("key", HTMLInputElement);
  readonly #profile = byId("profile", HTMLSelectElement);
  readonly #mode = byId("mode", HTMLSelectElement);
  readonly #language = byId("language", HTMLSelectElement);
  readonly #languageField = part("language-field");
  readonly #button = byId("connect", HTMLButtonElement);
  readonly #status = part("status");
  readonly #handlers: Handlers;
  #listing: { key: string; profiles: Profile[] } | undefined;
  /** What the user picked. The list itself follows the session. */
  #wantedLanguage = "";
  #drawnOutput: unknown;

  constructor(handlers: Handlers) {
    this.#handlers = handlers;
    const names = new Intl.DisplayNames("en", { type: "language" });
    this.#language.append(...LANGUAGES.map((code) => new Option(names.of(code), code)));
    this.#language.onchange = () => {
      this.#wantedLanguage = this.#language.value;
      if (this.#session) handlers.onLanguage(this.#session);
    };
    this.#mode.onchange = handlers.onChange;
    this.#profile.onchange = () => {
      this.#language.value = this.#wantedLanguage = "";
      handlers.onChange();
    };
    this.#key.onchange = () => void this.#list();
    byId("setup", HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      void this.#submit();
    };
    addEventListener("hashchange", () => this.#readLink());
    this.#readLink();
  }

  get profile(): Profile {
    return this.#listing?.profiles.find(({ name }) => name === this.#profile.value) ?? UNKNOWN;
  }

  get mode(): string {
    return this.#mode.value;
  }

  /** The client's options for what is selected. */
  get options(): ClientOptions {
    const { mode, profile } = this;
    return {
      key: () => mint(bareKey(this.#key.value), profile.name),
      transport: profile.transport === "webrtc" ? "webrtc" : "websocket",
      mode: mode === "half-duplex" || mode === "push-to-talk" ? mode : "open",
      microphone: mode !== "off",
      session: this.#session,
    };
  }

  get #session(): ClientOptions["session"] {
    const language = this.#wantedLanguage;
    return this.profile.type === "translation" && language ? { audio: { output: { language } } } : undefined;
  }

  draw({ state, profile }: View): void {
    const status = state.reconnecting || state.connection.status;
    const isIdle = status === "disconnected";
    const model = status === "connected" && textOf(sessionValue(state, "model"));
    this.#key.disabled = this.#profile.disabled = this.#mode.disabled = !isIdle;
    this.#languageField.hidden = profile.type !== "translation";
    this.#button.disabled = profile.transport === "direct";
    this.#button.classList.toggle("primary", isIdle);
    this.#status.dataset.status = status;
    setText(this.#button, isIdle ? "Connect" : "Disconnect");
    setText(this.#status, model ? `${STATUS[status]} · ${model}` : STATUS[status]);

    // The relay's echo is the truth: a profile may have locked the language.
    const output = sessionValue(state, "audio.output");
    const language = textOf(sessionValue(state, "audio.output.language"));
    if (output !== this.#drawnOutput && language)
      this.#language.value = LANGUAGES.includes(language) ? language : "";
    this.#drawnOutput = output;
  }

  focus(): void {
    this.#button.focus();
  }

  #readLink(): void {
    const key = takeLinkedKey();
    if (key === undefined) return;
    this.#key.value = key;
    if (!this.#key.disabled) void this.#list();
  }

  async #submit(): Promise<void> {
    // Nothing is awaited once the profiles are known, so the call starts inside the tap.
    const isReady = this.#key.disabled || this.#listing?.key === bareKey(this.#key.value);
    if (isReady || ((await this.#list()) && !this.#key.disabled)) this.#handlers.onToggle();
  }

  /** Returns whether the key is good. */
  async #list(): Promise<boolean> {
    const key = bareKey(this.#key.value);
    const result = await listProfiles(key).catch(messageOf);
    if (key !== bareKey(this.#key.value)) return false;
    if (typeof result === "string") {
      this.#handlers.onProblem(result);
      return false;
    }
    const chosen = this.#profile.value;
    this.#listing = { key, profiles: result };
    this.#profile.replaceChildren(
      ...result.map((profile) => new Option(labelOf(profile), profile.name, false, profile.name === chosen)),
    );
    this.#handlers.onProblem();
    return true;
  }
}
