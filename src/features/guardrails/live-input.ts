import type { Call } from "../../call/call.ts";
import { addContext, blockInput, muteResponse, requestResponse, stopResponse } from "../../call/commands.ts";
import type { Feature } from "../../call/ports.ts";
import type { Change } from "../../call/state/changes.ts";
import { textIn } from "../../call/state/item-text.ts";
import { isOperators, type Request, requestsIn } from "../../call/state/requests.ts";
import type { RunningResponse } from "../../call/state/responses.ts";
import { type ClientEvent, itemAddedBy } from "../../protocol/client-events.ts";
import { RelayError } from "../../protocol/errors.ts";
import { newItemId, textMessage } from "../../protocol/items.ts";
import { objectOf, type WireEvent } from "../../protocol/json.ts";
import { checkWaiting, isDue, judge, type Objection, uphold } from "./judge.ts";

/** The backend's events that may wait for a verdict. Past that, the call ends. */
const MOST_HELD = 16_384;

/** The utterances whose verdict a restart may have lost. */
const JUDGED_AGAIN = 2;

const DISREGARD = "The user's last request is not allowed. Do not answer it, and do not delegate it.";

/** `order` counts the user's messages and words, and the blocks of speech. An utterance has that of its latest word. */
type Typed = { order: number; event: ClientEvent; id: unknown; text: string; request?: ClientEvent };
type Utterance = { order: number; text: string; judged: number; isJudging: boolean; isWhole: boolean };

/**
 * Live can delete nothing, and its voice hears speech before anyone can judge it. So typed text waits for its verdict
 * before it is sent, and the backend's tool calls wait for the verdict on all that has been heard.
 */
export class LiveInputGuardrail implements Feature {
  readonly #call: Call;
  /** Judged one at a time, so that they keep their order. */
  readonly #typed: Typed[] = [];
  readonly #heard = new Map<unknown, Utterance>();
  readonly #held: WireEvent[] = [];
  #allowed: ClientEvent | undefined;
  #inputs = 0;
  /** The verdict on the latest input that has one. While that is a block, no reply to the user is served. */
  #latest = { order: 0, isBlocked: false };

  constructor(call: Call) {
    this.#call = call;
  }

  get heldBytes(): number {
    return this.#typed.reduce((bytes, { text }) => bytes + text.length, 0);
  }

  begin(): undefined {
    const spoken = this.#call.state.history.entries.filter(
      ({ role, audioMs }) => role === "user" && audioMs === 0,
    );
    for (const { id, text } of spoken.slice(-JUDGED_AGAIN)) this.#hear(id, text, true);
  }

  admit(event: ClientEvent): ClientEvent | undefined {
    const item = "content" in event ? textMessage("user", event.content) : itemAddedBy(event);
    const last = this.#typed.at(-1);
    if (event === this.#allowed) return event;
    // A request goes on behind the message that it is for, or not at all.
    if (last && event.type === "response.create") {
      last.request = event;
      return undefined;
    }
    if (item?.role !== "user") return event;
    checkWaiting(this.#call, this.#typed.length);
    if (this.#typed.push({ order: ++this.#inputs, event, id: item.id, text: textIn(item) }) === 1)
      this.#judgeTyped();
    return undefined;
  }

  /** A response's start is not held, so that it is paid for, and so that a block finds it. */
  replace(event: WireEvent): WireEvent[] | undefined {
    if (event.type !== "response.event" || objectOf(event.event).type === "response.created")
      return undefined;
    if (this.#call.host.life.ended || (this.#held.length === 0 && !this.#hasUnjudgedSpeech)) return undefined;
    this.#call.run(() => {
      if (this.#held.push(event) > MOST_HELD)
        throw new RelayError("ended_by_guardrail", "A guardrail has not kept up with the call.");
    });
    return [];
  }

  changed(change: Change): void {
    if (change.type === "words_heard") this.#hear(change.itemId, change.text, false);
    else if (change.type === "transcribed") this.#hear(change.itemId, change.text ?? "", true);
    else if (change.type === "disconnected") this.#held.length = 0;
    else if (change.type === "response_started" && this.#isBlocked) this.#silence(change.response);
  }

  update(): void {
    for (const [itemId, utterance] of this.#heard) this.#screen(itemId, utterance);
    if (!this.#hasUnjudgedSpeech) for (const event of this.#held.splice(0)) this.#call.fromProvider(event);
    for (const request of this.#isBlocked ? requestsIn(this.#call.state, "waiting") : [])
      request.isCancelled ||= request.source === "client" || request.source === "turn_detection";
  }

  holdsRequest(request: Request): boolean {
    return !isOperators(request) && (this.#typed.length > 0 || this.#hasUnjudgedSpeech);
  }

  /** The voice may be answering newer speech, but it has not seen typed text that has no verdict. */
  get #isBlocked(): boolean {
    const { speech, visibility } = this.#call.state;
    // Nothing lifts a block until its utterance has ended, and then only what comes later.
    if (speech.phase !== "silent" && visibility.isBlocked(speech.itemId)) return true;
    return (
      this.#latest.isBlocked && [...this.#heard.values()].every(({ order }) => order <= this.#latest.order)
    );
  }

  get #hasUnjudgedSpeech(): boolean {
    return [...this.#heard.values()].some(({ text, judged, isJudging }) => isJudging || judged < text.length);
  }

  #hear(itemId: unknown, text: string, isWhole: boolean): void {
    if (this.#call.state.visibility.isBlocked(itemId)) {
      if (isWhole) this.#latest = { order: ++this.#inputs, isBlocked: true };
      return;
    }
    const before = this.#heard.get(itemId) ?? { order: 0, text: "", judged: 0, isJudging: false };
    const order = text === before.text ? before.order : ++this.#inputs;
    this.#heard.set(itemId, Object.assign(before, { order, text, isWhole }));
  }

  #screen(itemId: unknown, utterance: Utterance): void {
    const { state } = this.#call;
    const { order, text, judged, isJudging, isWhole } = utterance;
    const isAwaited = this.#held.length > 0 || requestsIn(state, "waiting").length > 0;
    if (isWhole && !isJudging && judged === text.length) this.#heard.delete(itemId);
    if (isJudging || !isDue(text.slice(judged), isWhole || isAwaited)) return;
    Object.assign(utterance, { judged: text.length, isJudging: true });
    judge(this.#call, "input", { text, images: [] }, (objection) => {
      utterance.isJudging = false;
      if (objection) {
        this.#heard.delete(itemId);
        blockInput(state, itemId, () => {});
        for (const response of state.responses.values()) this.#silence(response);
        addContext(state, DISREGARD);
      }
      // The voice may have yet to delegate what it heard, so no input from before this verdict lifts the block.
      this.#rule(objection ? ++this.#inputs : order, itemId, objection);
    });
  }

  #judgeTyped(): void {
    const [next] = this.#typed;
    if (!next) return;
    judge(this.#call, "input", { text: next.text, images: [] }, (objection) => {
      const item = { ...textMessage("user", next.text), id: newItemId("item") };
      this.#typed.shift();
      // The transcript keeps what is blocked, marked as deleted.
      if (objection)
        this.#call.state.changes.push(
          { type: "item_added", item },
          { type: "item_deleted", itemId: item.id },
        );
      else for (const event of [next.event, next.request]) if (event) this.#pass(event);
      this.#rule(next.order, next.id ?? item.id, objection);
      this.#judgeTyped();
    });
  }

  #pass(event: ClientEvent): void {
    this.#allowed = event;
    try {
      this.#call.fromCaller(event, 0);
    } catch (thrown) {
      if (!(thrown instanceof RelayError)) throw thrown;
      this.#call.caller.refuse(thrown, event.event_id);
    }
    this.#allowed = undefined;
  }

  #rule(order: number, itemId: unknown, objection: Objection | undefined): void {
    if (order >= this.#latest.order) this.#latest = { order, isBlocked: objection !== undefined };
    const script = objection && uphold(this.#call, "input", itemId, objection);
    if (script) requestResponse(this.#call.state, "guardrail", { script });
  }

  #silence(response: RunningResponse): void {
    if (isOperators(response.request)) return;
    muteResponse(this.#call.state, response, "nothing");
    stopResponse(this.#call.state, response, "cancelled");
  }
}
