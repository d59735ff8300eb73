import { element, extendText, setChildren, setText } from "../client/dom.ts";
import type { ClientState, RelayClient, TranscriptEntry } from "../client/index.ts";
import { button } from "./markup.ts";

type Message = Extract<TranscriptEntry, { type: "message" }>;

const SPEAKERS = { user: "You: ", assistant: "Assistant: " };

/** What a visitor reads: no tool calls, and no speech that will never have words. */
function messagesOf({ transcript, translation: { source, target } }: ClientState): Message[] {
  const side = (role: Message["role"], text: string): Message => ({
    type: "message",
    id: role,
    role,
    text,
    status: "completed",
  });
  return [...transcript, side("user", source), side("assistant", target)].filter(
    (entry): entry is Message =>
      entry.type === "message" && (entry.text !== "" || entry.status === "in_progress"),
  );
}

/** The transcript and the open approvals. It keeps an element for each that the state holds, and no others. */
export class Conversation {
  readonly #log: HTMLElement;
  readonly #approvals: HTMLElement;
  readonly #answer: RelayClient["answerApproval"];
  #rows = new Map<string, { row: HTMLElement; words: HTMLElement }>();
  #prompts = new Map<string, HTMLElement>();

  constructor(log: HTMLElement, approvals: HTMLElement, answer: RelayClient["answerApproval"]) {
    this.#log = log;
    this.#approvals = approvals;
    this.#answer = answer;
  }

  draw(state: ClientState): void {
    const [rows, prompts] = [this.#rows, this.#prompts];
    this.#rows = new Map(messagesOf(state).map((one) => [one.id, drawMessage(one, rows.get(one.id))]));
    this.#prompts = new Map(
      state.approvals.map(({ id, summary }) => [id, prompts.get(id) ?? this.#prompt(id, summary)]),
    );
    setChildren(
      this.#log,
      [...this.#rows.values()].map(({ row }) => row),
    );
    setChildren(this.#approvals, [...this.#prompts.values()]);
  }

  /** It is announced and does not take the focus, or a key meant for the message box could approve it. */
  #prompt(id: string, summary: string): HTMLElement {
    const [approve, decline] = [button("primary", "Approve"), button("", "Decline")];
    approve.onclick = () => this.#answer(id, true);
    decline.onclick = () => this.#answer(id, false);
    // A long summary scrolls, so the keyboard must be able to reach it.
    const words = Object.assign(element("p", "", summary), { dir: "auto", tabIndex: 0 });
    return Object.assign(element("div", "approval", words, decline, approve), {
      role: "group",
      ariaLabel: summary,
    });
  }
}

function drawMessage({ role, text, status }: Message, drawn?: { row: HTMLElement; words: HTMLElement }) {
  const words = drawn?.words ?? Object.assign(element("p", ""), { dir: "auto" });
  const row =
    drawn?.row ?? element("div", `message ${role}`, element("span", "unseen", SPEAKERS[role]), words);
  row.part.add("message", role);
  // A screen reader then waits for the whole reply, and does not read out each fragment.
  row.ariaBusy = String(status === "in_progress");
  // A translation is never finished, so only its new words are added and announced.
  if (status === "completed") extendText(words, text);
  else setText(words, text || "…");
  return { row, words };
}
