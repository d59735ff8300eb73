// A caller on a telephone, in place of the browser and its page.
import { ClockedTwilio } from "../support/clocked-twilio.ts";
import type { Event } from "../support/event-log.ts";
import { hold } from "./dice.ts";
import { GOODBYE } from "./operator.ts";

/** The model's audio spells out its item and its words, so that the caller can hear them. */
function soundOf(payload: string) {
  const [itemId, responseId, words] = atob(payload).trim().split("|");
  return { itemId, responseId, words };
}

export class Phone {
  readonly twilio: ClockedTwilio | undefined;
  readonly heardMs = new Map<string, number>();
  readonly #world;
  /** The tool call whose question the caller has last begun to hear. */
  #question: string | undefined;

  constructor(world) {
    this.#world = world;
    if (world.mix.line !== "twilio") return;
    this.twilio = new ClockedTwilio(world.clock);
    this.twilio.listener = {
      sent: (delta) => {
        const { itemId: item_id, responseId: response_id, words } = soundOf(delta);
        const events = [
          { type: "response.output_audio_transcript.delta", item_id, delta: words },
          { type: "response.output_audio.delta", item_id, response_id, delta },
        ];
        for (const way of ["toClient", "seen"] as const)
          for (const event of events) world.trace.add(way, event);
      },
      cleared: () => world.trace.note("cleared"),
      began: (payload) => this.#hear(soundOf(payload).words),
      heard: (payload, ms) => this.heardMs.set(soundOf(payload).itemId, ms),
    };
  }

  /** Takes the audio that the user would have sent from a page. */
  send(event: Event) {
    const { trace, session } = this.#world;
    trace.add("fromClient", event);
    if (this.twilio) this.twilio.send("media", { payload: event.audio });
    else session.receive(event);
  }

  /** On SIP, the provider plays its own audio. */
  fromProvider(event: Event) {
    const { trace, session, clock } = this.#world;
    trace.add("seen", event);
    if (event.type === "response.output_audio_transcript.delta") this.#hear(event.delta);
    if (event.type !== "response.output_audio.delta") return;
    const report = (state: string) =>
      session.emit({ type: `output_audio_buffer.${state}`, response_id: event.response_id });
    report("started");
    clock.after((event.delta.length * 0.75) / 8, () => report("stopped"));
  }

  press(key: string) {
    const { trace, session, clock } = this.#world;
    // Audio that is due to start playing now has started.
    clock.pass(0);
    trace.note("pressed", { key });
    if (key === "1" && this.#question) trace.note("approved", { id: this.#question });
    if (this.twilio) this.twilio.press(key);
    else session.emit({ type: "input_audio_buffer.dtmf_event_received", event: key });
  }

  #hear(words: string) {
    const [, id] = /^(\S+) To approve/.exec(words) ?? [];
    if (!id) return;
    this.#question = id;
    void this.#world.later().then(() => this.press(this.#world.dice.pick(["1", "1", "2"])));
  }
}

export function checkLine(world) {
  const { trace, phone, object } = world;
  if (!phone.twilio) return;
  for (const step of trace.of("toProvider", "conversation.item.truncate")) {
    const { item_id, audio_end_ms } = step.event;
    const heardMs = phone.heardMs.get(item_id) ?? 0;
    hold(
      "the model remembers what was heard",
      Math.abs(audio_end_ms - heardMs) < 1,
      { audio_end_ms, heardMs },
      step,
    );
  }
  for (const { event } of trace.of("fromProvider", "session.updated"))
    hold("the line keeps its format", JSON.stringify(event.session.audio).match(/pcmu/g).length === 2);
  hold("no silent line", object.isOver === phone.twilio.isClosed);

  const goodbye = trace.of("seen").findLast(({ event }) => event.delta === GOODBYE);
  const isBlocked = trace.of("note", "log guardrail").some(({ index }) => index > goodbye?.index);
  if (goodbye && !isBlocked && object.endReason !== "budget_exceeded" && object.isOver)
    hold("a goodbye is heard to its end", phone.heardMs.get(goodbye.event.item_id) === 4000, goodbye.event);
}

/** `from` is the step at which the call was over. */
export function checkApology({ trace, object, clock }, from: number) {
  const steps = trace.steps.slice(from);
  const { endReason } = object.store.get("books").record;
  const said = steps.filter(({ way, event }) => way === "seen" && event.delta?.startsWith("Sorry, we"));
  const isOwed = !/^(client_closed|ended_by)/.test(endReason);
  hold("no silent line", said.length === (isOwed ? 1 : 0), endReason);
  if (isOwed) hold("a goodbye is heard to its end", clock.now() >= said[0].at + 4000, said[0].event);
}
