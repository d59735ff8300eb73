import type { Entry } from "../../call/state/entry.ts";
import type { HistoryListener } from "../../call/state/history.ts";
import type { SessionStore } from "./session-store.ts";

export function storedEntries(store: SessionStore): Entry[] {
  return store.list("item:").sort((a, b) => a.order - b.order || a.seq - b.seq);
}

/** Stores the history as it settles, for a call that can be resumed after a restart. */
export function journal(store: SessionStore, resumable: boolean): HistoryListener {
  return {
    changed: (entry) => resumable && store.put("item:", entry, entry.seq),
    dropped: (entry) => resumable && store.delete("item:", entry.seq),
  };
}
