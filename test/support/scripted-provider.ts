import type { Event } from "./event-log.ts";
import { modelResponse, newId } from "./events.ts";

/** One response, whose every step is the test's to take. */
export class ScriptedResponse {
  readonly request: Event | undefined;
  readonly id: string;
  readonly isAside: boolean;
  readonly #events: ReturnType<typeof modelResponse>;
  readonly #session: ScriptedSession;

  constructor(session: ScriptedSession, request?: Event) {
    this.#session = session;
    this.#events = modelResponse(request);
    this.request = request;
    this.id = this.#events.id;
    this.isAside = request?.response?.conversation === "none";
    session.running.add(this);
    session.emit(this.#events.created());
  }

  say(text: string) {
    this.#emit(this.#events.say(text));
    return this;
  }

  /** Begins a spoken message. With no `audioMs`, only its transcript has come so far. */
  speak(text: string, audioMs = 0) {
    const speech = this.#events.speak(text, audioMs);
    this.#emit(speech.begin());
    return { itemId: speech.itemId, finish: () => this.#emit(speech.finish()) };
  }

  call(name: string, input?: unknown, ids?: object) {
    const call = this.beginCall(name, input, ids);
    call.finish();
    return call;
  }

  beginCall(name: string, input?: unknown, ids?: object) {
    const { id, itemId, begin, argumentsDone, finish } = this.#events.call(name, input, ids);
    this.#emit(begin());
    return {
      id,
      itemId,
      finishArguments: () => this.#emit([argumentsDone()]),
      finish: () => this.#emit(finish()),
    };
  }

  /** A hosted MCP call, which goes on after the response. */
  callMcp(name = "search") {
    const about = { server_label: "shop", name, arguments: "{}" };
    const item = { id: newId("mcp"), type: "mcp_call", ...about, arguments: "", output: null, error: null };
    const at = { response_id: this.id, item_id: item.id };
    this.#emit([
      { type: "response.output_item.added", ...at, item },
      { type: "conversation.item.added", item },
      { type: "response.mcp_call_arguments.done", ...at, arguments: "{}" },
    ]);
    return {
      askApproval: () => this.#session.add({ id: newId("mcpr"), type: "mcp_approval_request", ...about }),
      complete: (output: string) =>
        this.#emit([
          { type: "response.mcp_call.in_progress", ...at },
          { type: "response.mcp_call.completed", ...at },
          { type: "conversation.item.done", item: { ...item, ...about, output } },
        ]),
    };
  }

  done(status = "completed", more = {}) {
    this.#session.running.delete(this);
    this.#session.emit(this.#events.done(status, more));
  }

  fail(error: object) {
    this.done("failed", { status_details: { type: "failed", error } });
  }

  #emit(events: Event[]) {
    this.#session.emit(...events.filter(({ type }) => !this.isAside || type.startsWith("response.")));
  }
}

/** A provider's session that confirms or refuses input by itself, and starts a response only when told to. */
export class ScriptedSession {
  readonly got: Event[] = [];
  readonly items = [];
  /** The requests that have not been given a response yet. */
  readonly requests: Event[] = [];
  readonly running = new Set<ScriptedResponse>();
  readonly refused: Event[] = [];
  /** What waits to be delivered to the relay. */
  readonly outbox: Event[] = [];
  settings: object = {};
  /** The types of event that it takes no notice of. */
  ignores: string[] = [];
  /** Changes each of its events, or leaves one out, as another provider might. */
  rewrite = (event: Event): Event | undefined => event;

  get active() {
    return [...this.running].find(({ isAside }) => !isAside);
  }

  /** Starts the response to the oldest request. */
  respond() {
    if (this.requests.length === 0) throw new Error("The provider has not been asked for a response.");
    return new ScriptedResponse(this, this.requests.shift());
  }

  /** Starts a response that nobody asked for, as turn detection does. */
  respondUnasked() {
    return new ScriptedResponse(this);
  }

  emit(...events: Event[]) {
    for (const event of events) {
      const at = this.items.findIndex(({ id }) => id === event.item?.id);
      if (event.type === "conversation.item.added" && at < 0) {
        event.previous_item_id = this.items.at(-1)?.id ?? null;
        this.items.push(event.item);
      } else if (event.type === "conversation.item.done" && at >= 0) this.items[at] = event.item;
      this.outbox.push(...[this.rewrite(structuredClone(event)) ?? []].flat());
    }
  }

  add(item, after = this.items.at(-1)?.id ?? null) {
    this.items.splice(this.items.findIndex(({ id }) => id === after) + 1, 0, item);
    for (const edge of ["added", "done"])
      this.emit({ type: `conversation.item.${edge}`, previous_item_id: after, item });
  }

  /** The user starts to speak. Returns the function by which they stop. */
  hearSpeech() {
    const item_id = newId("item");
    this.emit({ type: "input_audio_buffer.speech_started", item_id, audio_start_ms: 0 });
    return (transcript?: string) => {
      this.emit(
        { type: "input_audio_buffer.speech_stopped", item_id, audio_end_ms: 1e9 },
        { type: "input_audio_buffer.committed", item_id },
      );
      this.add({ id: item_id, type: "message", role: "user", content: [{ type: "input_audio" }] });
      if (transcript)
        this.emit({ type: "conversation.item.input_audio_transcription.completed", item_id, transcript });
    };
  }

  refuse(event: Event, code: string, param?: string) {
    this.refused.push(event);
    this.emit({
      type: "error",
      error: { type: "invalid_request_error", code, param, event_id: event.event_id },
    });
  }

  receive(event: Event) {
    const { type, item_id } = event;
    const item = this.items.find(({ id }) => id === item_id);
    this.got.push(event);
    if (this.ignores.includes(type)) return;
    if (type === "session.update") {
      this.settings = { ...this.settings, ...event.session };
      this.emit({ type: "session.updated", session: this.settings });
    } else if (type === "conversation.item.create") this.#create(event);
    else if (type === "input_audio_buffer.clear") this.emit({ type: "input_audio_buffer.cleared" });
    else if (type === "response.create") {
      if (this.active && event.response?.conversation !== "none")
        this.refuse(event, "conversation_already_has_active_response");
      else this.requests.push(event);
    } else if (type === "response.cancel") this.#cancel(event);
    else if (item_id && !item) this.refuse(event, "item_not_found");
    else if (type === "conversation.item.retrieve") this.emit({ type: "conversation.item.retrieved", item });
    else if (type === "conversation.item.truncate") this.emit({ ...event, type: `${type}d` });
    else if (type === "conversation.item.delete") {
      this.items.splice(this.items.indexOf(item), 1);
      this.emit({ type: "conversation.item.deleted", item_id });
    }
  }

  #create(event: Event) {
    const { item, previous_item_id } = event;
    const peers = this.items.filter(({ call_id }) => call_id === item.call_id).map(({ type }) => type);
    const isStray = item.type === "function_call_output" && !peers.includes("function_call");
    if (isStray || item.call_id?.length > 32 || item.id?.length > 32) this.refuse(event, "invalid_value");
    else this.add({ ...item, id: item.id ?? newId("item") }, previous_item_id);
  }

  #cancel(event: Event) {
    const asked = this.requests.findIndex(({ response }) => response?.conversation !== "none");
    const response = event.response_id
      ? [...this.running].find(({ id }) => id === event.response_id)
      : (this.active ?? (asked >= 0 && new ScriptedResponse(this, this.requests.splice(asked, 1)[0])));
    const status_details = { type: "cancelled", reason: "client_cancelled" };
    if (response) response.done("cancelled", { status_details });
    else this.refuse(event, "response_cancel_not_active");
  }
}
