import { appends } from "../../protocol/live/commands.ts";
import type { Call } from "../call.ts";
import { sendNow } from "../commands.ts";

const MOST_OPEN = 64;

const UNANSWERED = "I am sorry, I cannot do that right now.";

/** The tasks that the voice has given the client. It waits in silence for each, so one that gets no answer is given one. */
export class ClientDelegations {
  readonly #call: Call;
  readonly #deadlines = new Map<unknown, number>();
  /** The latest ids that the provider's current session has given out. */
  #known: unknown[] = [];

  constructor(call: Call) {
    this.#call = call;
  }

  /** Returns whether the client can answer it. */
  opened(id: unknown): boolean {
    const { plan, limits, now, hasScreen } = this.#call.state;
    const mayAppend = plan.profile.events?.some((type) => /^session\.[a-z]+\.append$/.test(type)) === true;
    const isAwaited = mayAppend && hasScreen && this.#deadlines.size < MOST_OPEN;
    this.#deadlines.set(id, isAwaited ? now + limits.clientToolTimeoutMs : now);
    this.#known = [...this.#known.slice(-MOST_OPEN), id];
    return isAwaited;
  }

  answered(id: unknown): void {
    this.#deadlines.delete(id);
  }

  update(): void {
    const { state } = this.#call;
    for (const [id, deadline] of this.#deadlines) {
      if (!state.isConnected || !this.#call.isPast(deadline)) continue;
      this.#deadlines.delete(id);
      for (const event of appends("commentary", UNANSWERED, id)) sendNow(state, event);
    }
  }

  /** The client is still at work on what it was given, and the next session must hear its answers. */
  sessionLost(): void {
    this.#known = [];
  }

  /** A session refuses an id of the one before it, so such an answer goes with none. */
  idNow(id: unknown): unknown {
    return this.#call.state.connections === 1 || this.#known.includes(id) ? id : null;
  }
}
