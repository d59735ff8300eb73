import { hasBudget } from "../config/budgets.ts";
import { handedOverPaths, handOver } from "../config/handoffs.ts";
import { nameLimit } from "../config/limits.ts";
import { backendOf } from "../config/live.ts";
import { type Plan, toolsOf } from "../config/plan.ts";
import { BETA_FIELDS } from "../protocol/beta-fields.ts";
import { RelayError } from "../protocol/errors.ts";
import {
  entryOf,
  isObject,
  type JsonObject,
  jsonEqual,
  nest,
  objectOf,
  objectsOf,
  textOf,
  valueAt,
} from "../protocol/json.ts";
import { exceeds } from "../protocol/utf8.ts";
import { echoedOf } from "./access.ts";
import { DeclaredTools } from "./declared-tools.ts";
import { type Filtered, filterFields, forbidden, type Scope } from "./field-filter.ts";

const DETECTION = "audio.input.turn_detection";

/** One session's configuration: what goes upstream, what the client may change, and what it may read. */
export class Settings {
  readonly tools: DeclaredTools;
  #plan: Plan;
  /** What the client itself has set, and may therefore read back. */
  readonly #chosen = new Map<string, unknown>();
  /** Those of its changes that the provider has taken, or that it was given from the start. */
  readonly #applied = new Map<string, unknown>();
  /** Each update that was made for the provider, with the values that the client asked for. */
  readonly #asked = new WeakMap<JsonObject, Map<string, unknown>>();

  /**
   * Throws if the key's holder chose what is not theirs. `choices` are from before a restart, and the profile may
   * have changed since, so they are filtered again.
   */
  constructor(plan: Plan, choices?: JsonObject) {
    this.#plan = plan;
    this.tools = new DeclaredTools(plan);
    const { accepted, denied } = this.#filterSession(plan.terms.choices ?? {});
    if (denied[0]) throw denied[0].error();
    this.#apply(accepted);
    if (choices) this.#apply(this.#filterSession(choices).accepted);
  }

  get plan(): Plan {
    return this.#plan;
  }

  get isGuarded(): boolean {
    return this.#plan.profile.guardrails.input.length > 0;
  }

  /** Turn detection asks nobody first, so under an input guardrail or a budget the relay replies in its place. */
  get startsReplies(): boolean {
    const { kind, profile } = this.#plan;
    const isMetered = profile.transport === "websocket" && hasBudget(profile.limits);
    return kind.name === "realtime" && (this.isGuarded || isMetered);
  }

  /** What turn detection was asked to do. */
  get repliesToSpeech(): boolean {
    return objectOf(this.#valueOf(DETECTION)).create_response !== false;
  }

  /** Whether the session makes the model call a tool. */
  get forcesTool(): boolean {
    const choice = this.#valueOf("tool_choice");
    return choice === "required" || isObject(choice);
  }

  /** The whole session, as a new connection is given it. */
  current(): JsonObject {
    const { kind, settings } = this.#plan;
    const values = new Map([["type", kind.name], ...settings, ...this.#applied]);
    if (kind.name === "realtime" || backendOf(this.#plan)) values.set(this.#toolsPath, this.allTools());
    if (this.startsReplies && !values.has(DETECTION)) values.set(DETECTION, { type: "server_vad" });
    return this.#forProvider(values);
  }

  /** A client's `session.update`, less the fields that it may not set. */
  update(input: JsonObject): { session: JsonObject; stripped: string[] } {
    const { accepted, denied } = this.#filterSession(input);
    const session = { ...this.#plan.kind.envelope, ...this.#forProvider(accepted) };
    this.#asked.set(session, accepted);
    return { session, stripped: denied.map(({ path }) => path) };
  }

  /** Records that the provider has taken what `update` returned. Returns whether that changed anything. */
  applied(session: JsonObject): boolean {
    return this.#apply(this.#asked.get(session) ?? new Map());
  }

  /** The client's own changes, for a restart. */
  choices(): JsonObject {
    return nest(this.#applied);
  }

  /** Takes another profile's instructions and tools, and returns the update that gives them to the provider. */
  handOver(to: Plan): JsonObject {
    this.#plan = handOver(this.#plan, to);
    this.tools.follow(this.#plan);
    const paths = handedOverPaths(this.#plan.kind);
    for (const path of paths) if (this.#plan.settings.has(path)) this.#applied.delete(path);
    const values = paths.map((path): [string, unknown] => [path, this.#plan.settings.get(path)]);
    return nest([...values, [this.#toolsPath, this.allTools()]], { ...this.#plan.kind.envelope });
  }

  /** The tools of the profile that has the call now, and then those in `chosen` that the client declared. */
  allTools(chosen = this.#applied.get(this.#toolsPath)): object[] {
    return [...toolsOf(this.#plan), ...this.#declaredIn(chosen)];
  }

  /** The checked fields of a client's `response.create`. Throws if any is forbidden. */
  response(input: JsonObject, isFollowUp = false): Map<string, unknown> {
    const { accepted, denied } = this.#filter("response", input);
    // A value that is in force already changes nothing. No choice of tool is forced on a follow-up.
    const inForce: JsonObject = {
      "response.tool_choice":
        isFollowUp && this.forcesTool ? "auto" : (this.#valueOf("tool_choice") ?? "auto"),
      "response.max_output_tokens": this.#valueOf("max_output_tokens") ?? "inf",
    };
    const isDefault = (value: unknown): boolean => value === "auto" || value === "inf";
    const refused = denied.find(
      ({ path }) => !isDefault(inForce[path]) || inForce[path] !== valueAt({ response: input }, path),
    );
    if (refused) throw refused.error();
    return accepted;
  }

  /** What the client may read of a session object, built from an allow-list. */
  echo(session: JsonObject): JsonObject {
    const entries = echoedOf(this.#plan.kind).map((path): [string, unknown] => [
      path,
      valueAt(session, path),
    ]);
    const transcription = "audio.input.transcription";
    if (valueAt(session, transcription) === null) entries.push([transcription, null]);
    if (this.startsReplies && valueAt(session, DETECTION))
      entries.push([`${DETECTION}.create_response`, this.repliesToSpeech]);

    for (const [path, value] of this.#chosen) {
      if (typeof value === "string" && valueAt(session, path) === value) entries.push([path, value]);
    }
    const tools = this.#declaredIn(valueAt(session, this.#toolsPath));
    if (tools.length > 0) entries.push([this.#toolsPath, tools]);
    return nest(entries, { ...this.#plan.kind.identity });
  }

  get #toolsPath(): string {
    return this.#plan.kind.toolsPath ?? "tools";
  }

  #valueOf(path: string): unknown {
    return this.#applied.has(path) ? this.#applied.get(path) : this.#plan.settings.get(path);
  }

  /** Where the relay starts the replies, the provider may start none by itself, whoever asks it to. */
  #forProvider(values: ReadonlyMap<string, unknown>): JsonObject {
    const holds = this.startsReplies && isObject(values.get(DETECTION));
    return nest([...values, [`${DETECTION}.create_response`, holds ? false : undefined]]);
  }

  #apply(values: ReadonlyMap<string, unknown>): boolean {
    let changed = false;
    for (const [path, sent] of values) {
      const value = path === this.#toolsPath ? this.#declaredIn(sent) : sent;
      changed ||= !jsonEqual(value, this.#applied.get(path));
      this.#applied.set(path, value);
    }
    return changed;
  }

  #declaredIn(tools: unknown): JsonObject[] {
    return objectsOf(tools).filter((tool) => this.tools.wasDeclared(textOf(tool.name) ?? ""));
  }

  #filterSession({ type, ...input }: JsonObject): Filtered {
    const { kind, profile } = this.#plan;
    if (exceeds(JSON.stringify(input), profile.limits.promptBytes)) {
      const limit = nameLimit(profile.limits, "promptBytes");
      throw new RelayError("too_large", `The session is over ${limit}.`, "session");
    }
    const filtered = this.#filter("session", input);
    if (type !== undefined && type !== kind.name) {
      filtered.denied.push(forbidden("session.type", `This is a ${kind.name} session.`));
    }
    for (const [path, value] of filtered.accepted) this.#chosen.set(path, value);
    return filtered;
  }

  #filter(scope: Scope, input: JsonObject): Filtered {
    // Dropping these quietly would leave a beta app that did not announce itself on defaults, with no hint why.
    for (const key of Object.keys(input)) {
      const current = entryOf(BETA_FIELDS, key);
      if (current === undefined) continue;
      const message = `'${scope}.${key}' belongs to the beta protocol. It is now '${scope}.${current}'.`;
      throw new RelayError("unknown_parameter", message, `${scope}.${key}`);
    }
    const { accepted, denied } = filterFields(this.#plan, scope, input);
    const path = this.#toolsPath;
    if (accepted.has(path))
      accepted.set(path, this.tools.declare(accepted.get(path), `${scope}.${path}`, denied));
    return { accepted, denied };
  }
}
