import { bytesPerMs, TRANSCRIPTION } from "../protocol/audio.ts";
import { entryOf, type JsonObject, objectOf, objectsOf, parseJson, valueAt } from "../protocol/json.ts";
import { KINDS, type Kind } from "../protocol/kinds.ts";
import { modelWarnings } from "../protocol/models.ts";
import { healthProblem, warningsIn } from "./health.ts";
import { livePrompt, liveTurn, startLive } from "./live-checks.ts";
import { describePhones } from "./phone-lines.ts";
import {
  CheckFailure,
  CLOSED_EVENT,
  IGNORED,
  OTHER_PROMPT,
  type Outcome,
  Probe,
  TEST_MESSAGE,
  tolerate,
} from "./probe.ts";

/** The relay that is checked, and how. */
export interface Target {
  base: string;
  key: string | undefined;
  profile: string;
  timeoutMs: number;
}

const SPEECH_MS = 500;

/**
 * Commits a moment of silence, if the session has a transcriber and takes audio. A provider may accept a
 * transcriber that it does not have, and fail only then.
 */
async function transcribes(call: Probe, session: JsonObject): Promise<boolean> {
  const { transcription, format } = objectOf(valueAt(session, "audio.input"));
  if (!transcription) return false;
  const audio = Buffer.alloc(SPEECH_MS * bytesPerMs(format)).toString("base64");
  call.send({ type: "input_audio_buffer.append", event_id: IGNORED, audio });
  call.send({ type: "input_audio_buffer.commit" });
  const ends = [`${TRANSCRIPTION}.completed`, `${TRANSCRIPTION}.failed`];
  const end = await call.next(...ends).catch(tolerate([...CLOSED_EVENT, "input_audio_buffer_commit_empty"]));
  if (!end?.error) return end !== undefined;
  throw new CheckFailure(
    "transcription_failed",
    `The transcriber failed (${objectOf(end.error).code ?? "no code"}).`,
  );
}

/** The checks of one call. Each builds on `health`, `mint` and `connect`, in that order. */
export class Checkup {
  /** Whether the upstream said that it is the emulator. */
  isEmulated = false;
  phones: string[] = [];
  readonly warnings = new Set<string>();
  readonly #target: Target;
  readonly #probes: Probe[] = [];
  #live: { call: Probe; session: JsonObject } | undefined;
  #minted = { key: "", kind: KINDS.realtime, transport: "websocket" };

  constructor(target: Target) {
    this.#target = target;
  }

  async health(): Promise<Outcome> {
    const problem = await healthProblem(this.#target.base, this.#target.timeoutMs);
    if (problem) throw new CheckFailure(problem.code, problem.message);
    return { passed: "It has its secrets and bindings." };
  }

  async mint(): Promise<Outcome> {
    const { profile } = this.#target;
    const { data, authenticated } = await this.#request("/relay/profiles");
    if (authenticated === false)
      throw new CheckFailure("invalid_api_key", "The relay does not know this key.");
    const profiles = objectsOf(data);
    this.#warn(profiles);
    this.phones = describePhones(this.#target.base, profiles);
    const listed = profiles.find(({ name }) => name === profile);
    if (!listed) {
      const names = profiles.map(({ name }) => name).join(", ");
      throw new CheckFailure(
        "profile_not_found",
        `There is no profile "${profile}". The relay has: ${names}.`,
      );
    }
    const path = listed.type === "translation" ? KINDS.translation.path : KINDS.realtime.path;
    const reply = await this.#request(`${path}/client_secrets`, { profile });
    const kind = entryOf<Kind>(KINDS, String(valueAt(reply, "session.type"))) ?? KINDS.realtime;
    this.#minted = { key: String(reply.value), kind, transport: String(listed.transport) };
    return { passed: `It gave a key for the ${kind.name} profile "${profile}".` };
  }

  async connect(): Promise<Outcome> {
    const { kind, transport } = this.#minted;
    if (transport !== "websocket")
      return { skipped: `This profile's transport is ${transport}. Try it in the console.` };
    const call = this.#dial();
    if (kind.name === "live") this.#live = { call, session: await startLive(call) };
    const session = this.#live?.session ?? objectOf((await call.next("session.created")).session);
    // The listing knows nothing of a session that a function returns.
    this.#warn([{ name: this.#target.profile, warnings: modelWarnings(session, transport) }]);
    this.isEmulated = session.emulator === true;
    const upstream = this.isEmulated ? "emulator" : "provider";
    const opened = `The ${upstream} opened a session of ${valueAt(session, kind.modelPath) ?? kind.name}`;
    const hasHeard = kind.name !== "translation" && (await transcribes(call, session));
    return { passed: hasHeard ? `${opened}, and transcribed some audio.` : `${opened}.` };
  }

  async turn(): Promise<Outcome> {
    if (this.#live) return liveTurn(this.#live.call, this.#live.session);
    const call = this.#conversation();
    if (!call) return { skipped: "Only a conversation takes turns." };
    call.send({ type: "conversation.item.create", item: TEST_MESSAGE });
    if (!(await call.next("conversation.item.added").catch(tolerate(CLOSED_EVENT))))
      return { skipped: "This profile takes no typed messages." };
    call.send({ type: "response.create" });
    const done = await call.next("response.done").catch(tolerate(CLOSED_EVENT));
    if (!done) return { skipped: "This profile lets no client ask for a response." };

    const { status, status_details } = objectOf(done.response);
    if (status === "completed" || status === "incomplete") return { passed: "A typed message was answered." };
    throw CheckFailure.of(objectOf(status_details).error, `The response ended as ${status}.`);
  }

  async reuse(): Promise<Outcome> {
    const call = this.#dial();
    const opened = await (this.#live ? startLive(call) : call.next("session.created")).catch(
      tolerate(["key_already_used"]),
    );
    if (opened) throw new CheckFailure("key_reusable", "The same key opened a second session.");
    return { passed: "The key was refused a second time." };
  }

  async prompt(): Promise<Outcome> {
    if (this.#live) return livePrompt(this.#live.call, this.#live.session);
    const call = this.#conversation();
    if (!call) return { skipped: "Only a conversation has instructions." };
    call.send({ type: "session.update", session: { type: "realtime", instructions: OTHER_PROMPT } });
    const updated = await call.next("session.updated").catch(tolerate(CLOSED_EVENT));
    if (valueAt(updated, "session.instructions") === OTHER_PROMPT)
      throw new CheckFailure("prompt_open", "A client replaced the session's instructions.");

    // The relay answers events in order, so an update that is acknowledged first means that nothing was refused.
    call.send({ type: "response.create", response: { instructions: OTHER_PROMPT } });
    if (updated) call.send({ type: "session.update", session: { type: "realtime" } });
    const answer = updated ? "session.updated" : "response.created";
    if (await call.next(answer).catch(tolerate([...CLOSED_EVENT, "field_not_allowed"])))
      throw new CheckFailure("prompt_open", "A client replaced a response's instructions.");
    return { passed: "A client could not replace the instructions." };
  }

  close(): void {
    for (const probe of this.#probes) probe.close();
  }

  #warn(profiles: JsonObject[]): void {
    for (const warning of warningsIn(profiles)) this.warnings.add(warning);
  }

  #conversation(): Probe | undefined {
    return this.#minted.kind.name === "realtime" ? this.#probes[0] : undefined;
  }

  #dial(): Probe {
    const { base, timeoutMs } = this.#target;
    const { key, kind } = this.#minted;
    const query = kind.intent ? `?intent=${kind.intent}` : "";
    const probe = new Probe(`${base.replace("http", "ws")}/v1${kind.path}${query}`, key, timeoutMs);
    this.#probes.push(probe);
    return probe;
  }

  async #request(path: string, body?: JsonObject): Promise<JsonObject> {
    const { base, key, timeoutMs } = this.#target;
    if (!key) throw new CheckFailure("no_key", "There is no key to mint with.");
    if (/[^ -~]/.test(key))
      throw new CheckFailure("invalid_api_key", "The key has a character that no key can have.");
    const response = await fetch(`${base}/v1${path}`, {
      method: body ? "POST" : "GET",
      headers: { Authorization: `Bearer ${key}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(timeoutMs),
    });
    const reply = objectOf(parseJson(await response.text()));
    if (response.ok) return reply;
    throw CheckFailure.of(reply.error, `/v1${path} answered ${response.status}.`);
  }
}
