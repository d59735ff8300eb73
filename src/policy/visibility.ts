import type * as Api from "openai/resources/realtime/realtime";
import { nameLimit } from "../config/limits.ts";
import type { Plan } from "../config/plan.ts";
import { RelayError } from "../protocol/errors.ts";
import { CONTEXT_PREFIX, isSummaryId } from "../protocol/items.ts";
import { entryOf, type JsonObject, textOf } from "../protocol/json.ts";

type ItemRule = "message" | "call" | "output" | "hidden";

/** An item type that is not listed is hidden. */
const ITEM_RULES = {
  message: "message",
  function_call: "call",
  function_call_output: "output",
  mcp_call: "hidden",
  mcp_list_tools: "hidden",
  mcp_approval_request: "hidden",
  mcp_approval_response: "hidden",
} satisfies Record<Api.ConversationItem["type"], ItemRule>;

/** The place of an older item that was shown is forgotten. A hidden one's never is. */
const REMEMBERED_ITEMS = 256;

/** Knows which items the client may see, and closes the gaps that the others leave in the order. */
export class Visibility {
  readonly #plan: Plan;
  readonly #runsOnClient: (toolName: string) => boolean;
  readonly #hidden = new Set<unknown>();
  readonly #blocked = new Set<unknown>();
  readonly #clientCalls = new Set<unknown>();
  /** The remembered items' ids in the conversation's order, hidden ones included. */
  #order: string[] = [];
  #count = 0;

  constructor(plan: Plan, runsOnClient: (toolName: string) => boolean) {
    this.#plan = plan;
    this.#runsOnClient = runsOnClient;
  }

  get hasBlocked(): boolean {
    return this.#blocked.size > 0;
  }

  /** A new item has appeared. It is judged by what it is, whatever had its id, or its call's id, before. */
  begin(item: JsonObject): void {
    this.#countItem();
    if (this.#hidden.delete(item.id)) this.#blocked.delete(item.id);
    if (item.type === "function_call") this.#clientCalls.delete(item.call_id);
    this.shows(item);
  }

  /** A hidden item takes its place as it is sent, since the provider may name it before it has confirmed it. */
  expect(item: JsonObject, previousId?: unknown): void {
    if (item.id !== undefined && !this.shows(item)) this.added(item.id, previousId);
  }

  /** An item that has been hidden once stays hidden. */
  shows(item: JsonObject): boolean {
    if (this.hides(item.id)) return false;
    if (this.#judge(item)) return true;
    if (item.id !== undefined) this.#hidden.add(item.id);
    return false;
  }

  hides(id: unknown): boolean {
    return this.#hidden.has(id);
  }

  showsCall(callId: unknown): boolean {
    return this.#clientCalls.has(callId);
  }

  /** Overrules the verdict. Returns whether the client has seen the item in the conversation. */
  hide(id: unknown): boolean {
    if (typeof id !== "string") return false;
    const wasSeen = !this.hides(id) && this.has(id);
    this.#hidden.add(id);
    return wasSeen;
  }

  /** A blocked item is being taken out of the conversation, and is never sent anywhere again. */
  block(id: unknown): void {
    if (typeof id !== "string") return;
    if (!this.hides(id) && !this.has(id)) this.#countItem();
    this.#blocked.add(id);
  }

  unblock(id: unknown): void {
    this.#blocked.delete(id);
  }

  isBlocked(id: unknown): boolean {
    return this.#blocked.has(id);
  }

  /** Whether an item of the model's was blocked. A client's blocked message may have the id of one that was not. */
  isTakenBack(id: unknown): boolean {
    return this.isBlocked(id) && this.hides(id);
  }

  /** Whether the item is in the conversation, as far as is remembered. */
  has(id: unknown): boolean {
    return typeof id === "string" && this.#order.lastIndexOf(id) >= 0;
  }

  added(id: unknown, previousId: unknown): void {
    if (typeof id !== "string") return;
    this.removed(id);
    const after = typeof previousId === "string" ? this.#order.lastIndexOf(previousId) : -1;
    this.#order.splice(after < 0 && previousId !== null ? this.#order.length : after + 1, 0, id);
    if (this.#order.length > REMEMBERED_ITEMS + this.#hidden.size)
      this.removed(this.#order.find((other) => !this.hides(other)));
  }

  removed(id: unknown): void {
    const index = typeof id === "string" ? this.#order.lastIndexOf(id) : -1;
    if (index >= 0) this.#order.splice(index, 1);
  }

  /** A new session has only some of the items. */
  keepOnly(test: (id: string) => boolean): void {
    this.#order = this.#order.filter(test);
  }

  /** The nearest item at or before `id` that passes `test`. `null` is the start of the conversation. */
  nearest(id: unknown, test: (id: string) => boolean): unknown {
    const index = typeof id === "string" ? this.#order.lastIndexOf(id) : -1;
    return index < 0 ? id : (this.#order.findLast((other, at) => at <= index && test(other)) ?? null);
  }

  /** The nearest item before the hidden `id` that the client can see. */
  visibleBefore(id: string): unknown {
    return this.has(id) ? this.nearest(id, (other) => !this.hides(other)) : null;
  }

  /** The last of the hidden items directly behind `id`, or else `id`, and whether the conversation ends there. */
  anchorAfter(id: string): { anchor: string; isLast: boolean } {
    const index = this.#order.lastIndexOf(id);
    if (index < 0 && id !== "root") return { anchor: id, isLast: false };
    const behind = this.#order.slice(index + 1).filter((other) => !this.isBlocked(other));
    const end = behind.findIndex((other) => !this.hides(other));
    return { anchor: (end < 0 ? behind.at(-1) : behind[end - 1]) ?? id, isLast: end < 0 };
  }

  #countItem(): void {
    const { limits } = this.#plan.profile;
    if (this.#count++ >= limits.conversationItems)
      throw new RelayError("too_many_items", `The call reached ${nameLimit(limits, "conversationItems")}.`);
  }

  #judge(item: JsonObject): boolean {
    switch (entryOf<ItemRule>(ITEM_RULES, textOf(item.type) ?? "")) {
      case "message":
        if (item.role === "user" || item.role === "assistant") return !isSummaryId(item.id);
        return (
          this.#plan.profile.roles.includes("system") && !String(item.id).startsWith(`${CONTEXT_PREFIX}_`)
        );
      case "call":
        if (typeof item.call_id === "string" && this.#runsOnClient(textOf(item.name) ?? ""))
          this.#clientCalls.add(item.call_id);
        return this.showsCall(item.call_id);
      case "output":
        return this.showsCall(item.call_id);
      default:
        return false;
    }
  }
}
