import { onTestFinished } from "vitest";
import * as z from "zod";
import { handleOf } from "../../src/call/handle.ts";
import { resolveConfig } from "../../src/config/resolve.ts";
import { clientTool, tool } from "../../src/config/tools.ts";
import { RelayError } from "../../src/protocol/errors.ts";
import type { PeerEvents } from "../../src/protocol/peer.ts";
import { Refused } from "../../src/providers/request.ts";
import { ClockedTwilio } from "./clocked-twilio.ts";
import type { Event } from "./event-log.ts";
import { append, create, speech, userText } from "./events.ts";
import { microtasks } from "./fake-clock.ts";
import { ScriptedSession } from "./scripted-provider.ts";
import { SessionObject } from "./session-object.ts";

export const TRANSPORTS = ["websocket", "webrtc"] as const;

export const SESSION = {
  type: "realtime",
  model: "gpt-realtime-2.1",
  audio: { input: { turn_detection: { type: "server_vad", create_response: true } } },
};

export const MCP_SERVER = { type: "mcp", server_label: "shop", server_url: "https://shop.example" };

const parameters = z.object({});

/** A server tool that takes `ms`, and that notes each of its runs in `call.runs`. */
export const serverTool = (name: string, ms = 0, more = {}) =>
  tool({
    name,
    description: "",
    parameters,
    async execute(_, { env }) {
      env.call.runs.push(name);
      await env.call.sleep(ms);
      return `${name} is done`;
    },
    ...more,
  });

export const pageTool = (name: string) => clientTool({ name, description: "", parameters });

/** A guardrail that takes `ms`, and gives `verdict` to any text that holds `word`. */
export const guardrail =
  (word: string, verdict: object = { action: "block" }, ms = 0) =>
  async ({ text }, { env }) => {
    await env.call.sleep(ms);
    return text.includes(word) ? verdict : { action: "allow" };
  };

/** A whole call on a fake clock. The test plays the user and the model, and `pass` lets the relay act. */
class ScriptedCall {
  readonly object: SessionObject;
  /** What the client has been sent. */
  readonly shown: Event[] = [];
  readonly runs: string[] = [];
  readonly sessions: ScriptedSession[] = [];
  /** The relay's end of the client's socket. */
  socket;
  /** The carrier's end, if the call came through Twilio. */
  twilio: ClockedTwilio | undefined;
  /** While set, the provider knows of no such call. */
  isGone = false;
  readonly #isSideband: boolean;
  #client: PeerEvents | undefined;
  #upstream: PeerEvents | undefined;
  #received = 0;

  constructor(profile, { others = {}, prices = {}, ...options }) {
    const { profiles } = resolveConfig({
      profiles: { default: { session: SESSION, ...profile }, ...others },
      prices,
    });
    this.#isSideband = profile.transport === "webrtc" || options.terms?.line === "sip";
    this.object = new SessionObject({
      profile: profiles.get("default"),
      env: { call: this },
      dialler: () => this.#dial,
      ...options,
    });
  }

  /** The session that the relay is connected to. */
  get provider() {
    return this.sessions.at(-1);
  }

  /** What the operator's code is handed. */
  get session() {
    return handleOf(this.object.live.call);
  }

  /** The outputs in the provider's conversation. */
  get outputs(): string[] {
    return this.provider.items.flatMap(({ type, output }) => (type === "function_call_output" ? output : []));
  }

  of(type: string) {
    return this.shown.filter((event) => event.type === type);
  }

  /** For the operator's code, which a restart takes with it. */
  sleep(ms: number) {
    return new Promise<void>((resolve) =>
      ms > 0 ? this.object.live.host.clock.after(ms, resolve) : resolve(),
    );
  }

  async start() {
    const { line } = this.object.plan.terms;
    if (line === "twilio") this.twilio = new ClockedTwilio(this.object.clock);
    await (line
      ? this.object.ring(this.twilio)
      : this.object.start(this.#isSideband ? undefined : this.#accept));
    await this.pass();
  }

  /** Delivers all that is on its way, and lets this much time go by. */
  async pass(ms = 0) {
    const { clock } = this.object;
    const end = clock.now() + ms;
    do {
      await microtasks();
      while (this.provider?.outbox.length > 0) {
        const event = this.provider.outbox.shift();
        // A sideband is sent no audio.
        if (!this.#isSideband || event.type !== "response.output_audio.delta")
          this.#upstream?.message(JSON.stringify(event));
        await microtasks();
      }
    } while (clock.step(end));
  }

  /** On WebRTC the browser's events go straight to the provider. */
  async send(...events: Event[]) {
    for (const event of events) {
      if (this.#isSideband) this.provider.receive(event);
      else this.#client.message(JSON.stringify(event));
    }
    await this.pass();
  }

  /** The user types, the client asks for a reply, and the provider starts it. */
  async ask(text = "Hello", params?: object) {
    await this.send(userText(text), create(params));
    return this.provider.respond();
  }

  /** The client sends the user's speech as it comes. */
  async talk(ms: number) {
    for (let left = ms; left > 0; left -= 200) {
      if (!this.#isSideband) await this.send(append(speech(200)));
      await this.pass(200);
    }
  }

  /** Cuts the provider's socket once all is delivered. What `meanwhile` makes the provider say is missed. */
  async dropProvider(meanwhile = () => {}) {
    await this.pass();
    meanwhile();
    this.provider.outbox.length = 0;
    this.#upstream.closed(false);
    await this.pass(300);
  }

  async dropClient() {
    await this.pass();
    this.#client.closed(false);
    this.#client = undefined;
  }

  async resume() {
    await this.pass();
    await this.object.resume(this.#accept, this.#received);
    await this.pass();
  }

  async restart() {
    await this.pass();
    this.object.reset();
    this.#upstream = undefined;
    await this.resume();
  }

  readonly #accept = (events) => {
    this.#client = events;
    const send = (frame: string | Uint8Array) => {
      const event = typeof frame === "string" ? JSON.parse(frame) : { type: "binary", bytes: frame.length };
      this.#received = event.type === "relay.session.resumed" ? event.sent : this.#received + 1;
      if (event.type !== "relay.ping") this.shown.push(event);
    };
    this.socket = { send, close() {}, backlog: 0 };
    return this.socket;
  };

  readonly #dial = async (events) => {
    if (this.isGone) throw new Refused(new RelayError("upstream_unavailable", "Gone."), 404, undefined);
    if (!this.#isSideband || !this.provider) this.sessions.push(new ScriptedSession());
    const session = this.provider;
    this.#upstream = events;
    return { send: (frame: string) => session.receive(JSON.parse(frame)), close() {}, backlog: 0 };
  };
}

export async function scriptedCall(profile: object = {}, options: object = {}) {
  const call = new ScriptedCall(profile, options);
  onTestFinished(() => call.object.live?.host.life.end());
  await call.start();
  return call;
}
