import { messageOf } from "../client/errors.ts";
import { isEvent, type WireEvent } from "../protocol/json.ts";
import { byId, element, followingEnd, part, setChildren, setText } from "./dom.ts";
import { type Direction, EventHistory, type Line } from "./event-history.ts";
import type { View, WithClient } from "./view.ts";

/** The page holds this many rows however long the call, and the filter reaches further back. */
const MOST_ROWS = 200;
/** In a flood every row is new each time, and drawing each frame would leave no time to read the socket. */
const REDRAW_MS = 100;

interface Row {
  details: HTMLElement;
  count: HTMLElement;
}

function rowFor({ type, direction, ms, json }: Line): Row {
  const arrow = element("span", direction, direction === "sent" ? "↑" : "↓");
  arrow.setAttribute("role", "img");
  arrow.setAttribute("aria-label", direction);
  const tone = type === "error" ? "error" : type.startsWith("relay.") ? "relay" : "";
  const count = element("span", "count");
  const time = element("span", "time", `${(ms / 1000).toFixed(2)}s`);
  const summary = element("summary", "", arrow, element("span", `type ${tone}`, type), count, time);
  const details = element("details", "", summary);
  summary.tabIndex = -1;
  details.addEventListener("toggle", () => details.append(element("pre", "", json)), { once: true });
  return { details, count };
}

/** The event that was typed, or else what is wrong with the text. */
function readEvent(text: string): WireEvent | string {
  try {
    const event: unknown = JSON.parse(text.trim());
    return isEvent(event) ? event : 'An event is a JSON object with a "type".';
  } catch (thrown) {
    return `This is not JSON. ${messageOf(thrown)}`;
  }
}

/** Lists the events on the wire, and sends raw ones. */
export class Inspector {
  readonly #list = part("events");
  readonly #filter = byId("filter", HTMLInputElement);
  readonly #redraw = (): void => {
    this.#timer ??= setTimeout(() => this.#drawRows(), REDRAW_MS);
  };
  #timer: ReturnType<typeof setTimeout> | undefined;
  #history = new EventHistory();
  #rows = new Map<Line, Row>();
  #began = performance.now();

  constructor(withClient: WithClient) {
    const raw = byId("raw", HTMLTextAreaElement);
    this.#filter.oninput = this.#redraw;
    this.#list.tabIndex = 0;
    this.#list.onkeydown = (event) => this.#step(event);
    byId("raw-form", HTMLFormElement).onsubmit = (submit) => {
      submit.preventDefault();
      const event = readEvent(raw.value);
      raw.setAttribute("aria-invalid", String(!isEvent(event)));
      setText(part("raw-problem"), isEvent(event) ? "" : event);
      if (isEvent(event)) withClient((client) => client.send(event));
    };
  }

  reset(): void {
    this.#history = new EventHistory();
    this.#began = performance.now();
    this.#redraw();
  }

  record(event: WireEvent, direction: Direction): void {
    this.#history.add(event, direction, performance.now() - this.#began);
    this.#redraw();
  }

  draw({ isConnected }: View): void {
    byId("raw-send", HTMLButtonElement).disabled = !isConnected;
  }

  #drawRows(): void {
    this.#timer = undefined;
    const lines = this.#history.latest(this.#filter.value, MOST_ROWS);
    this.#rows = new Map(lines.map((line) => [line, this.#rows.get(line) ?? rowFor(line)]));
    followingEnd(this.#list, () => {
      for (const [line, { count }] of this.#rows) setText(count, line.count > 1 ? `×${line.count}` : "");
      setChildren(
        this.#list,
        [...this.#rows.values()].map(({ details }) => details),
      );
    });
    setText(part("event-count"), this.#history.total.toLocaleString("en"));
  }

  /** The list is one tab stop and the arrow keys move within it, or Tab would take 200 presses to get past. */
  #step(event: KeyboardEvent): void {
    if (event.key !== "ArrowUp" && event.key !== "ArrowDown") return;
    event.preventDefault();
    const summaries: (Element | null)[] = [...this.#list.querySelectorAll("summary")];
    const at = summaries.indexOf(document.activeElement);
    const next = at < 0 ? summaries.at(-1) : summaries[at + (event.key === "ArrowUp" ? -1 : 1)];
    if (next instanceof HTMLElement) next.focus();
  }
}
