import type { Transcript, TranscriptLine } from "../../call/host.ts";
import type { TranscriptItem } from "../../config/summary.ts";
import { cutTo, utf8Length } from "../../protocol/utf8.ts";
import { storedEntries } from "./journal.ts";
import type { SessionStore } from "./session-store.ts";

/** A transcript is one row in D1, which holds 2 MB. */
const TRANSCRIPT_BYTES = 1024 * 1024;

const CUT_MARK = "\n[Cut here: the transcript is over 1 MiB, and nothing later was kept.]";

/** No character takes more than this in JSON. */
const LONGEST_ESCAPE = 6;

function weight(line: TranscriptLine | undefined): number {
  return line ? utf8Length(JSON.stringify(line)) : 0;
}

function cutToWeight(line: TranscriptLine, room: number): TranscriptLine {
  let { text } = line;
  for (let excess = weight(line) - room; excess > 0 && text; excess = weight({ ...line, text }) - room)
    text = cutTo(text, utf8Length(text) - Math.ceil(excess / LONGEST_ESCAPE) - CUT_MARK.length);
  return { ...line, text: text + CUT_MARK, isCut: true };
}

/** The first release kept no lines of its own, and made the transcript from the stored history. */
function storedLines(store: SessionStore): TranscriptLine[] {
  const lines = store.list("line:").sort((a, b) => a.seq - b.seq);
  if (lines.length > 0) return lines;
  let room = TRANSCRIPT_BYTES;
  return storedEntries(store)
    .map((entry, index) => ({ ...entry, seq: index + 1 }))
    .filter((line) => {
      room -= weight(line);
      return room >= 0;
    });
}

/** Stores a call's words as they come, up to the size of a transcript. */
export class StoredTranscript implements Transcript {
  readonly #store: SessionStore;
  /** The latest line that each item's id has had. */
  readonly #seqs = new Map<unknown, number>();
  #seq = 0;
  #room = TRANSCRIPT_BYTES;

  constructor(store: SessionStore) {
    this.#store = store;
    const isNew = store.list("line:", 1).length === 0;
    for (const line of storedLines(store)) {
      if (isNew) store.put("line:", line, line.seq);
      this.#note(line, undefined);
    }
  }

  add(fields: Omit<TranscriptLine, "seq">): void {
    if (this.#room > 0) this.#put({ ...fields, seq: this.#seq + 1 }, undefined);
  }

  lineOf(id: unknown): number {
    return this.#seqs.get(id) ?? 0;
  }

  amend(seq: number, change: (line: TranscriptLine) => Partial<TranscriptLine>): void {
    const before = this.#store.get("line:", seq);
    if (!before) return;
    const line = { ...before, ...change(before) };
    if (line.text !== before.text || line.status !== before.status) this.#put(line, before);
  }

  ids(): Iterable<unknown> {
    return this.#seqs.keys();
  }

  #put(line: TranscriptLine, before: TranscriptLine | undefined): void {
    const room = Math.max(0, this.#room) + weight(before);
    const fits = line.text === before?.text || weight(line) < room;
    if (!fits && before?.isCut) return;
    const kept = fits ? line : cutToWeight(line, room);
    this.#store.put("line:", kept, kept.seq);
    this.#note(kept, before);
  }

  #note(line: TranscriptLine, before: TranscriptLine | undefined): void {
    this.#seq = Math.max(this.#seq, line.seq);
    this.#room = line.isCut ? 0 : this.#room - weight(line) + weight(before);
    if (line.id) this.#seqs.set(line.id, line.seq);
  }
}

export function transcriptIn(store: SessionStore): TranscriptItem[] {
  return storedLines(store).map(({ type, role, name, callId, text, at, status, isAside }) => ({
    type,
    role,
    name,
    call_id: callId,
    text,
    at: Math.floor(at / 1000),
    status: status === "open" ? "interrupted" : status,
    ...(isAside && { out_of_band: true }),
  }));
}
