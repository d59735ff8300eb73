const REMEMBERED_IDS = 256;

/** The latest things that have been charged for, by the provider's id, so that a repeated report is free. */
export class Charged {
  readonly #ids = new Set<unknown>();

  /** Returns whether this is the first time. */
  add(id: unknown): boolean {
    if (this.#ids.has(id)) return false;
    this.#ids.add(id);
    if (this.#ids.size > REMEMBERED_IDS) this.#ids.delete(this.#ids.values().next().value);
    return true;
  }

  /** Returns whether it was there. */
  delete(id: unknown): boolean {
    return this.#ids.delete(id);
  }
}
