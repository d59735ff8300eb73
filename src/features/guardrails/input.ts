import type { Call } from "../../call/call.ts";
import { blockInput, muteResponse, stopResponse } from "../../call/commands.ts";
import type { Feature } from "../../call/ports.ts";
import type { Change } from "../../call/state/changes.ts";
import { isHidden, isOperators, isOutOfBand, type Request, requestsIn } from "../../call/state/requests.ts";
import type { Screened } from "../../config/steering.ts";
import type { ClientEvent } from "../../protocol/client-events.ts";
import { RelayError } from "../../protocol/errors.ts";
import { newItemId } from "../../protocol/items.ts";
import { objectOf, objectsOf, textOf } from "../../protocol/json.ts";
import { utf8Length } from "../../protocol/utf8.ts";
import { checkWaiting, judge, type Objection, uphold } from "./judge.ts";
import { LiveInputGuardrail } from "./live-input.ts";

/** The rest wait untimed. An object makes only six requests at once, so more would time out in its queue. */
const JUDGED_AT_ONCE = 16;

/** Something of the user's that the model may not read yet. */
interface Unscreened {
  itemId: unknown;
  bytes: number;
  /** A response can have read it from `added` on. */
  presence: "on_its_way" | "added" | "deleted";
  phase:
    | { name: "waiting"; content: Screened }
    | { name: "judging" }
    | { name: "transcribing" | "deleting"; deadline: number };
}

/** Fixed words read nothing of the conversation, and a hook must be able to ask about what it is judging. */
function readsInput(request: Request): boolean {
  return request.script === undefined && !isHidden(request);
}

export function inputGuardrail(call: Call): Feature {
  if (!call.state.settings.isGuarded) return {};
  return call.state.plan.kind.name === "live" ? new LiveInputGuardrail(call) : new InputGuardrail(call);
}

/** Holds every response until what the user has said or typed is allowed, or else deleted. */
class InputGuardrail implements Feature {
  readonly #call: Call;
  readonly #unscreened = new Set<Unscreened>();
  /** What the next response that the user causes says, in place of an answer. */
  #blockMessage: string | undefined;

  constructor(call: Call) {
    this.#call = call;
    this.#blockMessage = call.host.storage.get("blocked")?.message;
  }

  /** Judges again what was waiting for its verdict when the object was restarted. */
  begin(): undefined {
    const { state, host } = this.#call;
    const itemIds = host.storage.get("unscreened") ?? [];
    for (const { id, text, audioMs } of state.history.entries.filter(({ id }) => itemIds.includes(id))) {
      const item = this.#hold(id, "added");
      if (!text && audioMs !== undefined) this.#rule(item, { action: "block" });
      else this.#screen(item, { text, images: [] });
    }
  }

  /** A message is given an id, so that it can be deleted. */
  admit(event: ClientEvent): ClientEvent {
    const isCreate = event.type === "conversation.item.create";
    // Speech has its id before it is an item. With two of that id, deleting one might leave the other.
    if (isCreate && event.item.id !== undefined && event.item.id === this.#call.state.speech.itemId)
      throw new RelayError("item_not_allowed", "This id belongs to the user's speech.", "item.id");
    const isMessage = isCreate && event.item.type === "message";
    if (isMessage || event.type === "input_audio_buffer.commit")
      checkWaiting(this.#call, this.#unscreened.size);
    if (!isMessage) return event;

    const parts = objectsOf(event.item.content);
    if (parts.some(({ type }) => String(type).endsWith("_audio"))) {
      const message = "With a guardrail, audio goes through the input buffer, where it is transcribed.";
      throw new RelayError("item_not_allowed", message, "item.content");
    }
    const id = event.item.id ?? newItemId("item");
    this.#screen(this.#hold(id, "on_its_way"), {
      text: parts.flatMap((part) => textOf(part.text) ?? []).join("\n"),
      images: parts.flatMap((part) => textOf(part.image_url) ?? []),
    });
    return { ...event, item: { ...event.item, id } };
  }

  changed(change: Change): void {
    const { state } = this.#call;
    // Where only the relay starts replies, it can first find out whether the caller has simply hung up.
    const hasMissedEvents = state.isSoleWriter
      ? change.type === "connected" && state.connections > 1
      : change.type === "disconnected";
    if (hasMissedEvents && !state.seesCaller)
      throw new RelayError(
        "upstream_closed",
        "The sideband closed, so speech could have passed the guardrail unseen.",
      );
    if (change.type === "speech_committed") this.#hold(change.itemId, "added");
    else if (change.type === "response_started") {
      // Turn detection can commit speech just before a request arrives that was sent with nothing held.
      const mayHaveRead = [...this.#unscreened].some(({ presence }) => presence !== "on_its_way");
      if (!mayHaveRead || !readsInput(change.response.request)) return;
      muteResponse(state, change.response, "nothing");
      stopResponse(state, change.response, "unscreened");
    }
    for (const item of this.#unscreened) {
      if (change.type === "item_added" && change.item.id === item.itemId) item.presence = "added";
      else if (change.type === "item_deleted" && change.itemId === item.itemId) item.presence = "deleted";
      else if (
        change.type === "transcribed" &&
        change.itemId === item.itemId &&
        item.phase.name === "transcribing"
      ) {
        if (change.text === undefined) this.#rule(item, { action: "block" });
        else this.#screen(item, { text: change.text, images: [] });
      }
    }
  }

  /** Until the provider has confirmed a message, the outbox counts it. */
  get heldBytes(): number {
    let bytes = 0;
    for (const item of this.#unscreened) if (item.presence !== "on_its_way") bytes += item.bytes;
    return bytes;
  }

  update(): void {
    let free = JUDGED_AT_ONCE - [...this.#unscreened].filter(({ phase }) => phase.name === "judging").length;
    for (const item of this.#unscreened) {
      const { phase } = item;
      if (phase.name === "waiting" && free-- > 0) {
        item.phase = { name: "judging" };
        judge(this.#call, "input", phase.content, (objection) => this.#rule(item, objection));
      }
      if (phase.name === "waiting" || phase.name === "judging") continue;
      if (this.#isGone(item)) this.#release(item);
      else if (!this.#call.isPast(phase.deadline)) continue;
      else if (phase.name === "transcribing" && item.presence === "added")
        this.#rule(item, { action: "block" });
      else this.#giveUp(item);
    }
  }

  holdsRequest(request: Request): boolean {
    if ([...this.#unscreened].some(({ itemId }) => request.quotedItems?.has(itemId))) return true;
    const isCommitting = this.#call.state.outbox.find(
      ({ event }) => event.type === "input_audio_buffer.commit",
    );
    return readsInput(request) && (this.#unscreened.size > 0 || isCommitting !== undefined);
  }

  starting(request: Request): void {
    if (this.#blockMessage === undefined || isOperators(request) || isOutOfBand(request)) return;
    request.script = this.#blockMessage;
    this.#sayNext(undefined);
  }

  #hold(itemId: unknown, presence: Unscreened["presence"]): Unscreened {
    const { now, limits } = this.#call.state;
    const item: Unscreened = {
      itemId,
      presence,
      bytes: 0,
      phase: { name: "transcribing", deadline: now + limits.upstreamTimeoutMs },
    };
    this.#unscreened.add(item);
    this.#store();
    return item;
  }

  #screen(item: Unscreened, content: Screened): void {
    item.phase = { name: "waiting", content };
    item.bytes = content.images.reduce((bytes, image) => bytes + image.length, utf8Length(content.text));
  }

  #rule(item: Unscreened, objection: Objection | undefined): void {
    const { state } = this.#call;
    this.#sayNext(objection && uphold(this.#call, "input", item.itemId, objection));
    if (!objection) {
      this.#release(item);
      return;
    }
    // Long enough for a change of connection in between, which may take three of the provider's timeouts.
    item.phase = { name: "deleting", deadline: state.now + 4 * state.limits.upstreamTimeoutMs };
    blockInput(state, item.itemId, () => this.#giveUp(item));
  }

  /** A client may use an id again, so nothing with that id may be on its way. Nor may a request that has read it. */
  #isGone({ itemId, presence }: Unscreened): boolean {
    const { state } = this.#call;
    const isOnItsWay = state.outbox.find(
      ({ event }) => (event.item_id ?? objectOf(event.item).id) === itemId,
    );
    return presence === "deleted" && !isOnItsWay && !requestsIn(state, "sent").some(readsInput);
  }

  /** What never reached the conversation needs no deleting. What did, and will not go, ends the call. */
  #giveUp(item: Unscreened): void {
    if (item.presence === "added")
      throw new RelayError(
        "ended_by_guardrail",
        "A blocked message could not be taken out of the conversation.",
      );
    this.#release(item);
  }

  #sayNext(message: string | undefined): void {
    if (message !== this.#blockMessage) this.#call.host.storage.put("blocked", { message });
    this.#blockMessage = message;
  }

  #release(item: Unscreened): void {
    this.#unscreened.delete(item);
    this.#store();
  }

  #store(): void {
    this.#call.host.storage.put(
      "unscreened",
      Array.from(this.#unscreened, ({ itemId }) => itemId),
    );
  }
}
