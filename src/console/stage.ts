import type { ClientState } from "../client/index.ts";
import { sessionValue } from "../client/state.ts";
import { entryOf, textOf } from "../protocol/json.ts";
import { extendText, part, setText, show } from "./dom.ts";
import type { Figures } from "./figures.ts";
import { dollars } from "./format.ts";
import { TranscriptView } from "./transcript.ts";
import { offersTyping, type View } from "./view.ts";

const CONVERSATION = {
  title: "Conversation",
  welcome: "Talk to your relay",
};

const KINDS = {
  transcription: {
    title: "Captions",
    welcome: "Caption your speech",
  },
  translation: {
    title: "Interpreter",
    welcome: "Hear yourself in another language",
  },
};

const DIRECT =
  "It mints the provider’s own key, for an app that goes straight to the provider. " +
  "That call never passes through the relay, so nothing is enforced and there is nothing to show here.";

const BUDGETS = {
  sessionUsd: "this call’s budget",
  userDailyUsd: "this user’s budget for today",
  profileDailyUsd: "this profile’s budget for today",
};

function describeWarning({ limit, remainingUsd }: NonNullable<ClientState["budgetWarning"]>): string {
  return `Budget low: ${dollars(remainingUsd)} or less is left of ${entryOf(BUDGETS, limit) ?? limit}.`;
}

/** What has been said, with the notices and figures above it. */
export class Stage {
  readonly #transcript = new TranscriptView(part("transcript"));

  draw(view: View, figures: Figures, problem?: string): void {
    this.#drawNotices(view, problem);
    this.#drawWords(view, figures);
    for (const figure of part("totals").querySelectorAll<HTMLElement>(".of-replies"))
      figure.hidden = view.profile.type !== "realtime";
    // Only a WebSocket carries the relay's own events.
    part("cost-figure").hidden = view.profile.transport !== "websocket";
    setText(part("cost"), dollars(view.state.costUsd));
    setText(part("first-audio"), figures.firstAudioMs === undefined ? "–" : `${figures.firstAudioMs} ms`);
    setText(part("tokens-in"), figures.inputTokens.toLocaleString("en"));
    setText(part("tokens-out"), figures.outputTokens.toLocaleString("en"));
  }

  #drawNotices(view: View, problem?: string): void {
    const { state, isConnected } = view;
    const { microphone, budgetWarning } = state;
    const instead = offersTyping(view) ? "type, or send an audio file" : "send an audio file";
    show(part("problem"), problem);
    show(
      part("microphone-problem"),
      microphone.status === "failed" ? `${microphone.error.message} You can still ${instead}.` : undefined,
    );
    show(part("budget"), isConnected && budgetWarning ? describeWarning(budgetWarning) : undefined);
    part("away").hidden = state.reconnecting !== "network";
    part("blocked").hidden = !state.audioBlocked;
    part("emulator").hidden = sessionValue(state, "emulator") !== true;
  }

  #drawWords(view: View, figures: Figures): void {
    const { state, profile, isConnected } = view;
    const { title, welcome } = entryOf(KINDS, profile.type) ?? CONVERSATION;
    const invitation = `speak, ${offersTyping(view) ? "type, " : ""}or drop an audio file here.`;
    const { source, target } = state.translation;
    const translates = profile.type === "translation" && (isConnected || source + target !== "");
    const isDirect = profile.transport === "direct";

    setText(part("stage-title"), title);
    part("empty").hidden = translates || state.transcript.length > 0;
    setText(
      part("empty-title"),
      isDirect ? "This profile is direct" : isConnected ? "Ready when you are" : welcome,
    );
    setText(
      part("empty-text"),
      isDirect ? DIRECT : `${isConnected ? "Now" : "Pick a profile and connect. Then"} ${invitation}`,
    );

    part("transcript").classList.toggle("captions", profile.type === "transcription");
    this.#transcript.draw(state.transcript, (id) => figures.notesFor(id));

    part("translation").hidden = !translates;
    part("target").lang = textOf(sessionValue(state, "audio.output.language")) ?? part("target").lang;
    extendText(part("source"), source);
    extendText(part("target"), target);
  }
}
