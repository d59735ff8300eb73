import type { Charge } from "../../billing/counts.ts";
import type { StoredCall, TranscriptLine } from "../../call/host.ts";
import type { Entry } from "../../call/state/entry.ts";
import type { JsonObject } from "../../protocol/json.ts";
import type { Posting, SessionRecord } from "../../records/record.ts";
import { PackedRows, type Rows, UNGATED } from "./packed-rows.ts";

/** Every record carries the format in which it took its shape. Format 2 adds these, and changes no other. */
const FORMAT_2: readonly string[] = ["line:", "turn", "ending", "blocked", "context", "afterStream"];

/** What is still to be done for a session, during its call and after it. */
export interface StoredCharges {
  record: SessionRecord;
  /** What is charged, as estimates, if the object is restarted now. */
  owed: Charge[];
  /** The names of the quota objects on which it holds a lease. */
  quotas: string[];
  /** How long its transcript is kept, if it is. */
  transcriptMs?: number;
  /** A WebRTC or SIP call outlives this object unless it is hung up. */
  providerCall?: {
    id: string;
    upstream: number;
    /** Someone may be on the phone, and has not been told that the call cannot go on. */
    isOpenLine?: boolean;
    /** One that is being transferred is kept a while. */
    keptUntil?: number;
  };
  /** Set if its client can resume. `next` is the number of the one resume key that works. */
  resume?: { graceMs: number; next: number; awaitedUntil?: number };
  /** The revision of `record` that the database is known to have. */
  archived?: number;
  /** The chores that have been done since it ended, and how often the others have failed. */
  done: string[];
  failures: number;
  erased?: boolean;
}

export interface AfterStream {
  transferTo: string | undefined;
  /** Whether the caller or the operator ended the call, so that it needs no apology. */
  isPlanned: boolean;
}

/** All that a session's object stores, by key. A key that ends in a colon is the prefix of many. */
interface Records extends StoredCall {
  /** The key has been used, or revoked. It is kept until the key has expired. */
  claim: { until: number; revoked?: boolean };
  /** The key's terms, sealed: oversized ones until they are fetched, and a session's own until it is settled. */
  terms: { sealed: string };
  /** For `onSessionEnd`, whose retries may outlast the key that the terms are sealed with. */
  context: JsonObject;
  /** Format 1 stores the charges under this name. */
  books: StoredCharges;
  /** What Twilio should do now that the call's stream has closed. It is kept until Twilio has asked. */
  afterStream: AfterStream;
  /** The transcript waits in the database to be deleted. */
  expiry: { at: number };
  "tool:": object;
  "posting:": Posting;
  /** The history, for a restart, and the transcript. */
  "item:": Entry;
  "line:": TranscriptLine;
}

type Many = Extract<keyof Records, `${string}:`>;

/** The part of a Durable Object's storage that the relay uses. */
export interface Storage extends Rows {
  setAlarm(time: number, options: { allowUnconfirmed: boolean }): Promise<void>;
  sync(): Promise<void>;
  deleteAll(): Promise<void>;
}

export class SessionStore {
  readonly #storage: Storage;
  readonly #rows: PackedRows;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#rows = new PackedRows(storage);
  }

  get<Key extends keyof Records>(key: Key, id: string | number = ""): Records[Key] | undefined {
    return this.#rows.get(`${key}${id}`)?.value as Records[Key] | undefined;
  }

  list<Key extends Many>(prefix: Key, limit?: number): Records[Key][] {
    return this.#rows.list(prefix, limit).map(([, { value }]) => value as Records[Key]);
  }

  has(prefix: Many, id: string): boolean {
    return this.#rows.get(prefix + id) !== undefined;
  }

  put<Key extends keyof Records>(key: Key, value: Records[Key], id: string | number = ""): void {
    this.#rows.put(`${key}${id}`, { v: FORMAT_2.includes(key) ? 2 : 1, value });
  }

  delete(key: keyof Records, id: string | number = ""): void {
    this.#rows.delete(`${key}${id}`);
  }

  /** Saves a write, where a restart loses nothing if the latest changes are stored with the next ones. */
  putOff(): void {
    this.#rows.putOff();
  }

  /** Deletes every word of the conversation. */
  clearWords(): void {
    this.clear("item:");
    this.clear("line:");
  }

  clear(prefix: Many): void {
    for (const [key] of this.#rows.list(prefix)) this.#rows.delete(key);
  }

  updateCharges(change: (charges: StoredCharges) => Partial<StoredCharges>): void {
    const charges = this.get("books");
    if (charges) this.put("books", { ...charges, ...change(charges) });
  }

  wakeAt(time: number): void {
    void this.#storage.setAlarm(time, UNGATED);
  }

  /** Resolves once everything written so far is on disk. */
  sync(): Promise<void> {
    this.#rows.write();
    return this.#storage.sync();
  }

  erase(): Promise<void> {
    this.#rows.discard();
    return this.#storage.deleteAll();
  }
}
