import type { TranscriptEntry } from "../client/index.ts";
import { element, setChildren, setText } from "./dom.ts";

type Message = Extract<TranscriptEntry, { type: "message" }>;
type LiveToolCall = Extract<TranscriptEntry, { type: "tool" }>;
/** A stored call does not say where it ran. */
type ToolCall = Omit<LiveToolCall, "runsIn"> & Partial<Pick<LiveToolCall, "runsIn">>;
export type Entry = Message | ToolCall;

interface TranscriptOptions {
  /** What the user is called. */
  user: string;
  /** Where a tool's arguments and output are cut. */
  longestDetail: number;
}

const TOOL_STATUS = {
  in_progress: "running…",
  completed: "done",
  interrupted: "interrupted",
  failed: "failed",
};

function placeholder({ role, status }: Message): string {
  if (status === "failed") return "Could not be transcribed";
  if (status === "in_progress") return role === "user" ? "Transcribing…" : "…";
  return role === "user" ? "Audio, with no transcript" : "No words";
}

function drawMessage(row: HTMLElement, entry: Message, notes: string[], { user }: TranscriptOptions): void {
  if (!row.firstChild) row.append(element("p", "words"), element("p", "byline"));
  const [words, byline] = row.querySelectorAll("p");
  if (!words || !byline) return;
  const text = entry.status === "failed" ? "" : entry.text;
  const cut = entry.status === "interrupted" ? ["interrupted"] : [];
  row.className = `turn ${entry.role}`;
  words.dir = "auto";
  words.classList.toggle("placeholder", !text);
  setText(words, text || placeholder(entry));
  setText(byline, [entry.role === "user" ? user : "Assistant", ...cut, ...notes].join(" · "));
}

function drawTool(row: HTMLElement, entry: ToolCall, { longestDetail }: TranscriptOptions): void {
  const brief = (text: string): string =>
    text.length > longestDetail ? `${text.slice(0, longestDetail)}…` : text;
  const hidden = entry.callId ? "" : " · arguments and result stay on the relay";
  row.className = "tool";
  row.replaceChildren(
    element("span", entry.runsIn === "browser" ? "tag violet" : "tag", entry.runsIn ?? "tool"),
    element("code", "", `${entry.name}${entry.arguments ? `(${brief(entry.arguments)})` : ""}`),
    element("span", "", TOOL_STATUS[entry.status] + hidden),
    ...(entry.output ? [element("code", "", `→ ${brief(entry.output)}`)] : []),
  );
}

/** Draws the transcript, touching only the rows that changed. */
export class TranscriptView {
  readonly #list: HTMLElement;
  readonly #options: TranscriptOptions;
  #rows = new Map<string, { row: HTMLElement; entry: Entry; notes: number }>();

  constructor(list: HTMLElement, options: TranscriptOptions = { user: "You", longestDetail: 400 }) {
    this.#options = options;
    this.#list = list;
  }

  draw(entries: readonly Entry[], notesFor: (id: string) => string[]): void {
    const drawn = this.#rows;
    this.#rows = new Map();
    for (const entry of entries) {
      const notes = notesFor(entry.id);
      const before = drawn.get(entry.id);
      const row = before?.row ?? element("div", "");
      this.#rows.set(entry.id, { row, entry, notes: notes.length });
      if (before?.entry === entry && before.notes === notes.length) continue;
      row.dataset.status = entry.status;
      // A screen reader then waits for the whole reply, and does not read out each fragment.
      row.setAttribute("aria-busy", String(entry.status === "in_progress"));
      if (entry.type === "message") drawMessage(row, entry, notes, this.#options);
      else drawTool(row, entry, this.#options);
    }
    setChildren(
      this.#list,
      [...this.#rows.values()].map(({ row }) => row),
    );
  }
}
