import { isSummaryId } from "../../protocol/items.ts";
import { type JsonObject, objectOf, objectsOf, parseJson } from "../../protocol/json.ts";
import { cutWithMark, utf8Length } from "../../protocol/utf8.ts";
import { type Entry, wordsHeard } from "./entry.ts";
import { describeItem, NO_RESULT, textIn } from "./item-text.ts";

/** What an entry costs besides its text, so that the cap bounds their number too. */
const ENTRY_BYTES = 128;

const CUT_MARK = "\n[Cut here: the rest is over a quarter of limits.historyBytes.]";

const DROPPED_MARK = "[Earlier context was cut here: it was over half of limits.historyBytes.]";

/** Hears of each entry when it has settled or changed, never while it streams. */
export interface HistoryListener {
  changed(entry: Entry): void;
  /** It no longer counts: it was deleted, or it was the oldest when the cap was reached. */
  dropped(entry: Entry): void;
}

/** The conversation as the provider has it, in order, within a size. */
export class History {
  readonly entries: Entry[] = [];
  /** The entries that a summary has replaced, by id. The provider no longer has them, but the caller has their ids. */
  readonly summarised = new Map<unknown, Entry>();
  readonly #byId = new Map<unknown, Entry>();
  readonly #sizes = new Map<Entry, number>();
  readonly #capBytes: number;
  readonly #listener: HistoryListener;
  readonly #isOpenCall: (callId: unknown) => boolean;
  #bytes = 0;
  #contextBytes = 0;
  #seq = 0;

  constructor(capBytes: number, listener: HistoryListener, isOpenCall: (callId: unknown) => boolean) {
    this.#capBytes = capBytes;
    this.#listener = listener;
    this.#isOpenCall = isOpenCall;
  }

  get(id: unknown): Entry | undefined {
    return this.#byId.get(id);
  }

  knows(id: unknown): boolean {
    return this.#byId.has(id) || this.summarised.has(id);
  }

  addAudio(id: unknown, ms: number): void {
    const entry = this.#byId.get(id);
    if (entry) entry.audioMs = (entry.audioMs ?? 0) + ms;
  }

  remove(id: unknown): void {
    const entry = this.#byId.get(id) ?? this.summarised.get(id);
    this.summarised.delete(id);
    if (entry) this.#drop(Object.assign(entry, { status: "deleted" }));
  }

  /** Takes these entries out of the conversation. The summary's record says so, which keeps that to one write. */
  summarise(entries: readonly Entry[], summaryId: unknown): void {
    const summary = this.#byId.get(summaryId);
    if (!summary) return;
    for (const entry of entries) {
      this.#unlist(entry);
      this.summarised.set(entry.id, entry);
      if (!this.#sizes.has(entry)) entry.text = "";
    }
    summary.replaces = this.#keptSummarised().map(({ seq }) => seq);
    this.#listener.changed(summary);
  }

  /** Ends an item that is still streaming. Returns whether there was one. */
  complete(id: unknown, text: string): boolean {
    const entry = this.#byId.get(id);
    if (entry?.status !== "open") return false;
    this.#settle(entry, "completed", text);
    return true;
  }

  markHostedCall(id: unknown, result: keyof typeof NO_RESULT): void {
    const entry = this.#byId.get(id);
    if (entry?.type !== "mcp_call") return;
    this.#settle(
      entry,
      "completed",
      JSON.stringify({ ...objectOf(parseJson(entry.text)), error: NO_RESULT[result] }),
    );
  }

  /** Adds to an item that is still streaming. */
  addWords(id: unknown, words: string, isSpoken: boolean): void {
    const entry = this.#byId.get(id);
    if (entry?.status !== "open" || entry.text.length > this.#capBytes) return;
    entry.text += words;
    if (isSpoken) entry.audioMs ??= 0;
  }

  /** The model has finished an item, or has been cut off in it. An MCP call is finished again when its result comes. */
  finish(item: JsonObject): void {
    const entry = this.#byId.get(item.id);
    const isCutOff = item.status === "incomplete";
    if (entry?.type === "mcp_call" && (item.output != null || item.error || !isCutOff))
      this.#settle(entry, "completed", this.#textIn(item));
    else if (entry?.status === "open" && isCutOff) this.interrupt(item.id);
    else if (entry?.status === "open") this.#settle(entry, "completed", this.#textIn(item));
  }

  /** With no `transcript`, the transcription has failed. */
  transcribe(id: unknown, transcript: string | undefined): void {
    const entry = this.#byId.get(id);
    const status = transcript === undefined ? "failed" : "completed";
    if (entry) this.#settle(entry, status, [entry.text, transcript].filter(Boolean).join("\n"));
  }

  /** Cuts a reply short where its audio stopped playing, or else where it stopped coming. */
  interrupt(id: unknown, playedMs?: number): void {
    const entry = this.#byId.get(id);
    if (!entry) return;
    const heardMs = playedMs === undefined ? entry.audioMs : Math.min(playedMs, entry.audioMs ?? playedMs);
    const text = heardMs === undefined ? entry.text : wordsHeard(entry, heardMs);
    if (heardMs !== undefined) entry.audioMs = heardMs;
    this.#settle(entry, "interrupted", text);
  }

  /** Takes back, in order, what was stored before a restart. */
  restore(entries: readonly Entry[]): void {
    const replaced = new Set(entries.flatMap(({ replaces = [] }) => replaces));
    for (const entry of entries) {
      this.#seq = Math.max(this.#seq, entry.seq);
      if (entry.status === "deleted") continue;
      if (replaced.has(entry.seq)) this.summarised.set(entry.id, entry);
      else {
        this.entries.push(entry);
        this.#byId.set(entry.id, entry);
      }
      this.#fit(entry);
    }
  }

  add(item: JsonObject, previousId: unknown, at: number): void {
    const about = describeItem(item);
    if (!about?.id || this.#byId.has(about.id)) return;
    // A client may use the id of a summarised item again.
    this.remove(about.id);
    const previous = this.#byId.get(previousId);
    const index = previous
      ? this.entries.lastIndexOf(previous) + 1
      : previousId === null
        ? 0
        : this.entries.length;
    const isSpoken = objectsOf(item.content).some((part) => part.type === "input_audio");
    const entry = this.#insert(index, { ...about, at, ...(isSpoken && { audioMs: 0 }) });
    if (item.status !== "in_progress" || about.type === "mcp_call")
      this.#settle(entry, "completed", this.#textIn(item));
  }

  /** An MCP call is cut inside its JSON, which has two long fields. */
  #textIn(item: JsonObject): string {
    return item.type === "mcp_call"
      ? textIn(item, (text) => cutWithMark(text, this.#capBytes / 8, CUT_MARK))
      : textIn(item);
  }

  #insert(index: number, fields: Omit<Entry, "seq" | "order" | "text" | "status">): Entry {
    const [before, after] = [this.entries[index - 1]?.order, this.entries[index]?.order];
    const seq = ++this.#seq;
    const order = after === undefined ? seq : ((before ?? after - 1) + after) / 2;
    const entry: Entry = { ...fields, seq, order, text: "", status: "open" };
    this.entries.splice(index, 0, entry);
    this.#byId.set(entry.id, entry);
    return entry;
  }

  #settle(entry: Entry, status: Entry["status"], text: string): void {
    entry.status = status;
    entry.text = entry.type === "mcp_call" ? text : cutWithMark(text, this.#capBytes / 4, CUT_MARK);
    this.#listener.changed(entry);
    this.#fit(entry);
  }

  /**
   * The words of what is summarised go first, and then the oldest entry. The operator's context keeps half of the
   * room, a call stays until it is answered, and a summary until it is replaced.
   */
  #fit(entry: Entry): void {
    this.#resize(entry, ENTRY_BYTES + utf8Length(entry.text));
    for (const spent of this.#bytes > this.#capBytes ? this.#keptSummarised() : []) {
      if (this.#bytes <= this.#capBytes) break;
      this.#drop(Object.assign(spent, { text: "", replaces: undefined }));
    }
    while (this.#bytes > this.#capBytes) {
      const dropsContext = this.#contextBytes > this.#capBytes / 2;
      const mayGo = (other: Entry): boolean =>
        other !== entry &&
        other.text !== DROPPED_MARK &&
        !isSummaryId(other.id) &&
        (other.role === "system") === dropsContext &&
        !this.#isOpenCall(other.callId);
      const oldest = this.entries.find(mayGo) ?? this.entries[0];
      if (!oldest) break;
      const needsMark =
        dropsContext && mayGo(oldest) && !this.entries.some(({ text }) => text === DROPPED_MARK);
      if (needsMark) this.#mark(oldest);
      else this.#drop(oldest);
    }
  }

  /** The first context to go leaves a line in its place, so that the model knows that something is missing. */
  #mark(entry: Entry): void {
    entry.text = DROPPED_MARK;
    this.#resize(entry, ENTRY_BYTES + DROPPED_MARK.length);
    this.#listener.changed(entry);
  }

  #resize(entry: Entry, size: number): void {
    const growth = size - (this.#sizes.get(entry) ?? 0);
    this.#bytes += growth;
    if (entry.role === "system") this.#contextBytes += growth;
    this.#sizes.set(entry, size);
  }

  #keptSummarised(): Entry[] {
    return [...this.summarised.values()].filter((entry) => this.#sizes.has(entry));
  }

  #unlist(entry: Entry): void {
    if (this.#byId.get(entry.id) !== entry) return;
    this.entries.splice(this.entries.indexOf(entry), 1);
    this.#byId.delete(entry.id);
  }

  #drop(entry: Entry): void {
    this.#unlist(entry);
    this.#resize(entry, 0);
    this.#sizes.delete(entry);
    this.#listener.dropped(entry);
  }
}
