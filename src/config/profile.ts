import { invalidValue } from "../protocol/check.ts";
import { type FieldTable, RESPONSE_FIELDS } from "../protocol/fields.ts";
import { KINDS, type Kind } from "../protocol/kinds.ts";
import type { FunctionTool } from "../protocol/tools.ts";
import { type ResolvedGuardrails, resolveGuardrails } from "./guardrails.ts";
import { type HandoffTool, handoffTools } from "./handoff-tools.ts";
import { type Limits, resolveLimits } from "./limits.ts";
import { checkSpoken, type PhoneOptions } from "./phone.ts";
import { DEFAULT_PRICES, type Prices } from "./prices.ts";
import { readSession } from "./session.ts";
import { jsonSchemaOf, type ToolSchema } from "./tool-schema.ts";
import type { ClientTool, ServerTool } from "./tools.ts";
import { checkTransport } from "./transports.ts";
import type { Profile, RelayConfig, Transport } from "./types.ts";
import { type FromEnv, type Upstream, vendorOf } from "./upstream.ts";

export type ResolvedTool = ServerTool<ToolSchema> | HandoffTool | ClientTool<ToolSchema>;

/** A profile that has been checked, with its defaults filled in. */
export interface ResolvedProfile {
  name: string;
  session: Profile["session"];
  tools: ReadonlyMap<string, ResolvedTool>;
  /** The same tools, as the model is told of them. */
  definitions: readonly FunctionTool[];
  /** `undefined` stands for all the events of the session's kind. */
  events: readonly string[] | undefined;
  fields: readonly string[];
  roles: readonly string[];
  declaresTools: boolean;
  limits: Limits;
  origins: readonly string[] | undefined;
  transport: Transport;
  upstreams: readonly [Upstream, ...Upstream[]];
  public: { turnstile?: FromEnv } | undefined;
  prices: Prices;
  transcriptDays: number | undefined;
  prewarm: boolean;
  compaction: Profile["compaction"];
  backend: boolean;
  phone: PhoneOptions | undefined;
  guardrails: ResolvedGuardrails;
  onStart: Profile["onStart"];
  mcp: NonNullable<Profile["mcp"]>;
  /** Itself, and every profile that its calls can be handed to. It is filled in once all are resolved. */
  reach: Map<string, ResolvedProfile>;
  /** Unknown until minting if `session` is a function. */
  kind: Kind | undefined;
}

function describeTool({ name, description, parameters }: ResolvedTool, path: string): FunctionTool {
  return { type: "function", name, description, parameters: jsonSchemaOf(parameters, `${path}.parameters`) };
}

function openablePaths(scope: string, table: FieldTable): string[] {
  return Object.entries(table)
    .filter(([, { isFixed }]) => !isFixed)
    .flatMap(([path, { parts = [] }]) => [path, ...parts.map((part) => `${path}.${part}`)])
    .map((path) => `${scope}.${path}`);
}

function checkList(list: readonly string[], known: readonly string[], path: string, what: string): void {
  const index = list.findIndex((entry) => !known.includes(entry));
  if (index >= 0) throw invalidValue(`${path}[${index}]`, `"${list[index]}" is not ${what}`);
}

function checkCompaction({ name, compaction, upstreams }: ResolvedProfile, kinds: readonly Kind[]): void {
  const reason = kinds.some((kind) => kind.name === "realtime")
    ? upstreams.map((upstream) => vendorOf(upstream).cannotCompact).find(Boolean)
    : "only a realtime session has items that a summary can replace";
  if (compaction && reason) throw invalidValue(`profiles.${name}.compaction`, reason);
}

/** Checks that everything a profile opens exists in one of `kinds`. */
export function checkFit(profile: ResolvedProfile, kinds: readonly Kind[]): void {
  const base = `profiles.${profile.name}`;
  const events = kinds.flatMap((kind) => kind.clientEvents);
  const fields = kinds.flatMap((kind) => openablePaths("session", kind.fields));
  if (kinds.includes(KINDS.realtime)) fields.push(...openablePaths("response", RESPONSE_FIELDS));

  const { tools, declaresTools, guardrails, onStart } = profile;
  const conversational = {
    tools: tools.size > 0 || declaresTools,
    guardrails: guardrails.input.length + guardrails.output.length > 0,
    onStart,
  };
  for (const [key, isAsked] of Object.entries(conversational)) {
    if (isAsked && !kinds.some(({ toolsPath }) => toolsPath))
      throw invalidValue(`${base}.${key}`, `only a realtime session has ${key}, or a live one`);
  }
  checkCompaction(profile, kinds);
  checkList(profile.events ?? [], events, `${base}.client.events`, "an event of this kind of session");
  checkList(profile.fields, fields, `${base}.client.fields`, "a field that can be opened");
}

/** Turns an origin as someone typed it into what a browser sends: no slash, no default port, lower case. */
function normalOrigin(text: string): string {
  const { protocol, host } = new URL(text);
  return `${protocol}//${host}`;
}

export function resolveProfile(name: string, profile: Profile, config: RelayConfig): ResolvedProfile {
  const base = `profiles.${name}`;
  if (!/^[\w.-]{1,64}$/.test(name))
    throw invalidValue(base, "a name takes 1 to 64 letters, digits, _, . or -");

  const { session, client = {} } = profile;
  const tools = [...(profile.tools ?? []), ...handoffTools(profile.handoffs ?? {}, base)];
  const fixed = typeof session === "function" ? undefined : readSession(session, `${base}.session`);
  checkTransport(profile, config, base);
  const [upstream = {}, ...fallbacks] = [profile.upstream ?? []].flat();
  const resolved: ResolvedProfile = {
    name,
    session,
    tools: new Map(tools.map((tool) => [tool.name, tool])),
    definitions: tools.map((tool, index) => describeTool(tool, `${base}.tools[${index}]`)),
    events: client.events,
    fields: client.fields ?? [],
    roles: client.roles ?? ["user"],
    declaresTools: client.tools ?? false,
    limits: resolveLimits(config.limits, profile.limits),
    origins: (profile.origins ?? config.origins)?.map(normalOrigin),
    transport: profile.transport ?? "websocket",
    upstreams: [upstream, ...fallbacks],
    public: profile.public === true ? {} : profile.public || undefined,
    prices: { ...DEFAULT_PRICES, ...config.prices },
    transcriptDays: profile.transcripts?.days,
    prewarm: profile.prewarm ?? false,
    compaction: profile.compaction,
    backend: profile.backend ?? false,
    phone: profile.phone === true ? {} : profile.phone || undefined,
    guardrails: resolveGuardrails(profile.guardrails),
    onStart: profile.onStart,
    mcp: profile.mcp ?? {},
    reach: new Map(),
    kind: fixed?.kind,
  };

  if (resolved.public && !resolved.origins?.length)
    throw invalidValue(`${base}.origins`, "a public profile needs them");
  if (resolved.public && !Number.isFinite(resolved.limits.profileDailyUsd))
    throw invalidValue(`${base}.limits.profileDailyUsd`, "a public profile needs a daily budget");
  if (resolved.phone && !Number.isFinite(resolved.limits.profileDailyUsd))
    throw invalidValue(
      `${base}.limits.profileDailyUsd`,
      "anyone can dial a number, so a phone profile needs a daily budget",
    );
  if (resolved.phone && fixed) checkSpoken(fixed, `${base}.session`);
  checkFit(resolved, fixed ? [fixed.kind] : Object.values(KINDS));
  checkDistinct([...resolved.definitions, ...(fixed?.tools ?? [])], `${base}.tools`);
  return resolved;
}

export function checkDistinct(tools: readonly FunctionTool[], path: string): void {
  const names = new Set<string>();
  for (const { name } of tools) {
    if (names.has(name)) throw invalidValue(path, `two tools are named "${name}"`);
    names.add(name);
  }
}
