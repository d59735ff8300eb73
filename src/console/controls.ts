import { sessionValue } from "../client/state.ts";
import { byId, part, setText } from "./dom.ts";
import { isDark } from "./theme.ts";
import { converses, offersTyping, type View, type WithClient } from "./view.ts";

const button = (id: string): HTMLButtonElement => byId(id, HTMLButtonElement);

/** The range that the meters show, in decibels below full scale. */
const METER_DB = 60;

/** The ways to say something: the message box, the microphone's buttons and audio files. */
export class Controls {
  readonly #message = byId("message", HTMLInputElement);
  readonly #suggestions = part("suggestions");
  readonly #withClient: WithClient;

  constructor(withClient: WithClient) {
    this.#withClient = withClient;
    byId("composer", HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      const text = this.#message.value.trim();
      if (!text) return;
      withClient((client) => {
        client.sendText(text);
        this.#message.value = "";
      });
    };
    for (const suggestion of this.#suggestions.querySelectorAll("button")) {
      suggestion.onclick = () => withClient((client) => client.sendText(suggestion.textContent ?? ""));
    }
    button("mute").onclick = () => withClient((client) => client.setMuted(!client.getState().muted));
    button("interrupt").onclick = () => withClient((client) => client.interrupt());
    button("end-turn").onclick = () => withClient((client) => client.stopTalking());
    button("resume").onclick = () => withClient((client) => client.resumeAudio());
    this.#wireTalk();
    this.#wireFiles();
  }

  draw(view: View): void {
    const { state, profile, mode, isConnected } = view;
    const types = offersTyping(view);
    const hears = isConnected && state.microphone.status === "on";
    const hasTurns = profile.type !== "translation" && profile.type !== "live";
    part("composer").hidden = !types;
    this.#message.disabled = button("send").disabled = button("choose").disabled = !isConnected;
    this.#suggestions.hidden = !types || sessionValue(state, "emulator") !== true;
    button("suggest-approval").hidden = profile.transport !== "websocket";
    setText(button("suggest-theme"), `set_theme {"dark":${!isDark()}}`);

    if (!isConnected) button("talk").setAttribute("aria-pressed", "false");
    button("talk").hidden = mode !== "push-to-talk";
    button("talk").disabled = button("mute").disabled = !hears;
    button("end-turn").hidden =
      !hears ||
      !hasTurns ||
      mode === "push-to-talk" ||
      Boolean(sessionValue(state, "audio.input.turn_detection"));
    button("mute").setAttribute("aria-pressed", String(state.muted));
    button("interrupt").hidden = !converses(profile);
    button("interrupt").disabled = !isConnected;
  }

  drawLevels(levels: { input: number; output: number }): void {
    for (const side of ["input", "output"] as const) {
      const meter = byId(`${side}-level`, HTMLMeterElement);
      const height = Math.max(0, 1 + (20 * Math.log10(levels[side])) / METER_DB);
      if (meter.value === height) continue;
      meter.value = height;
      meter.style.setProperty("--level", `${100 * height}%`);
    }
  }

  /** On a phone, focus would raise the keyboard over a call that is meant to be spoken. */
  bringForward(): void {
    part("stage").scrollIntoView({ block: "nearest" });
    if (!matchMedia("(pointer: coarse)").matches) this.#message.focus();
  }

  #wireTalk(): void {
    const talk = button("talk");
    const isHeld = (): boolean => talk.getAttribute("aria-pressed") === "true";
    const hold = (held: boolean): void => {
      if (held === isHeld()) return;
      talk.setAttribute("aria-pressed", String(held));
      this.#withClient((client) => (held ? client.startTalking() : client.stopTalking()));
    };
    talk.onpointerdown = ({ pointerId }) => {
      talk.setPointerCapture(pointerId);
      hold(true);
    };
    talk.onlostpointercapture = talk.onblur = () => hold(false);
    talk.oncontextmenu = (event) => event.preventDefault();
    talk.onkeydown = talk.onkeyup = (event) => {
      if (event.key !== " " && event.key !== "Enter") return;
      event.preventDefault();
      hold(event.type === "keydown");
    };
    // A screen reader clicks and cannot hold, so for it the button is a switch.
    talk.onclick = ({ detail }) => {
      if (detail === 0) hold(!isHeld());
    };
  }

  #wireFiles(): void {
    const picker = byId("file", HTMLInputElement);
    const stage = part("stage");
    const send = (file?: File): void => {
      if (file) this.#withClient((client) => client.sendAudio(file));
    };
    button("choose").onclick = () => picker.click();
    picker.onchange = () => {
      send(picker.files?.[0]);
      picker.value = "";
    };
    // The whole page takes the drop. A near miss would otherwise open the file, and end the call.
    for (const type of ["dragover", "dragleave", "drop"] as const) {
      document.addEventListener(type, (event) => {
        if (!event.dataTransfer?.types.includes("Files")) return;
        event.preventDefault();
        stage.classList.toggle("dropping", type === "dragover");
        if (type === "drop") send(event.dataTransfer.files[0]);
      });
    }
  }
}
