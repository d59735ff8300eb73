// The budget's and the memory's guarantees.
import { Memory } from "../../src/call/memory.ts";
import { DEFAULT_LIMITS, ISOLATE_QUEUE_BYTES } from "../../src/config/limits.ts";
import { hold } from "./dice.ts";

/** In dollars, for a token of text that is read and one of speech that is written. */
const PER_TOKEN = { input: 4e-6, output: 64e-6 };

export const PHOTO_BYTES = 300_000;

/** Another call in the same isolate, which holds what it is told to. */
export class Neighbour {
  hasGivenWay = false;
  readonly #memory: Memory;
  #bytes = 0;

  constructor(clock) {
    const end = () => {
      this.hasGivenWay = true;
      this.#bytes = 0;
    };
    const limits = { ...DEFAULT_LIMITS, queueBytes: ISOLATE_QUEUE_BYTES };
    this.#memory = new Memory("sess_neighbour", clock, limits, { weigh: () => this.#bytes, end, evict() {} });
  }

  /** Takes all of the isolate's memory but `spareBytes`. */
  fill(spareBytes: number) {
    this.hasGivenWay = false;
    this.#bytes = ISOLATE_QUEUE_BYTES - spareBytes;
    this.#memory.weigh();
  }

  leave() {
    this.#bytes = 0;
    this.#memory.close();
  }
}

/** The provider's bill passes the budget by one response at most. On WebRTC nothing can be held back. */
export function checkBill({ trace, mix }) {
  const responses = trace.of("fromProvider", "response.done").map(({ event }) => event.response);
  // Nor can the replies that xAI starts unasked.
  const usages = responses.filter(({ metadata }) => metadata || !mix.isXai).map(({ usage }) => usage);
  const costs = usages.map(
    (usage) => usage.input_tokens * PER_TOKEN.input + usage.output_tokens * PER_TOKEN.output,
  );
  const bill = costs.reduce((sum, cost) => sum + cost, 0);
  const [usd = Number.POSITIVE_INFINITY] = Object.values(mix.budget);
  if (!mix.isWebRtc || mix.line) hold("the budget holds", bill <= usd + Math.max(0, ...costs), { bill, usd });
}

/** Once the call is over, a neighbour can have all of the isolate's memory. */
export function checkMemoryFreed({ clock, neighbour }) {
  clock.pass(11_000);
  neighbour.fill(0);
  hold("no memory left", !neighbour.hasGivenWay);
}
