// What a Live session can honour. Whatever it cannot is refused, with the reason.
import { invalidValue } from "../protocol/check.ts";
import { isObject, textOf } from "../protocol/json.ts";
import { BACKEND } from "../protocol/live/fields.ts";
import type { FunctionTool } from "../protocol/tools.ts";
import { DEFAULT_OUTPUT_TOKENS, hasBudget } from "./budgets.ts";
import type { PhoneLine } from "./phone.ts";
import type { Draft } from "./plan-checks.ts";
import { priceOf } from "./prices.ts";
import type { ResolvedProfile } from "./profile.ts";

type LiveDraft = Draft & { tools: readonly FunctionTool[]; terms: { line?: PhoneLine } };

/** A path in the profile, whether the profile asks for it, and why it cannot have it. */
type Refusal = [path: string, isAsked: unknown, why: string];

/** The tiers that cost no more than the list price. */
const PLAIN_TIERS: readonly unknown[] = ["auto", "default", "flex"];

/** The model that a Live session delegates to, if it has one. */
export function backendOf({ settings }: Pick<Draft, "settings">): string | undefined {
  return textOf(settings.get(`${BACKEND}model`));
}

/** The voice delegates without asking, so a budget's limit on what is written must be in the session. */
export function capBackend(settings: Map<string, unknown>, { limits }: ResolvedProfile): void {
  const path = `${BACKEND}max_output_tokens`;
  if (hasBudget(limits) && backendOf({ settings }))
    settings.set(path, settings.get(path) ?? DEFAULT_OUTPUT_TOKENS);
}

function onAnyCall({ profile, settings, tools, hostedTools, terms }: LiveDraft): Refusal[] {
  const delegates = settings.get("delegation.type") === "responses";
  const opensBackend = profile.fields.some((path) => path.includes(BACKEND));
  const hasTools = tools.length + hostedTools.length + profile.tools.size > 0 || profile.declaresTools;
  const choice = settings.get(`${BACKEND}tool_choice`);
  const needsBackend = 'the voice has no tools, so this needs session.delegation of type "responses"';
  return [
    [`session.${BACKEND}model`, delegates && !backendOf({ settings }), "a model is required"],
    [
      "session.delegation.type",
      !delegates && [...settings.keys()].some((path) => path.startsWith(BACKEND)),
      'expected "responses"',
    ],
    ["tools", !delegates && hasTools, needsBackend],
    ["client.fields", !delegates && opensBackend, needsBackend],
    [
      "client.roles",
      profile.roles.some((role) => role !== "user"),
      "on Live, a client can add only the user's messages",
    ],
    [
      "tools",
      [...profile.tools.values()].some((tool) => "followUp" in tool && tool.followUp === false),
      "Live's backend goes on only after a follow-up, so followUp cannot be false",
    ],
    [
      `session.${BACKEND}tool_choice`,
      choice === "required" || (isObject(choice) && choice.mode !== "auto"),
      "it would force a call in every follow-up too, so the backend could never answer",
    ],
    [
      "prewarm",
      profile.prewarm,
      "a Live session is billed from its start, and its client chooses the format",
    ],
    [
      "upstream",
      profile.upstreams.some(({ transcriber }) => transcriber),
      "Live has no transcriber to choose",
    ],
    [
      "guardrails.input",
      profile.guardrails.input.length > 0 &&
        hostedTools.some(
          ({ type, require_approval }) => type === "mcp" && (require_approval ?? "always") !== "always",
        ),
      'on Live it can hold only an MCP call that asks for approval, so require_approval must be "always"',
    ],
    ["phone", terms.line === "sip", "the relay answers SIP only with a realtime session"],
  ];
}

function onWebSocket({ settings }: LiveDraft): Refusal[] {
  return ["idle_timeout_s", "wake_policy"].map((path) => [
    `session.${path}`,
    settings.has(path),
    "Live pauses only on WebRTC",
  ]);
}

function onWebRtc({ profile, settings, tools }: LiveDraft): Refusal[] {
  const unfiltered = "Live's data channel cannot be filtered, so it carries no tool call and no setting";
  return [
    ["session.audio.format", settings.has("audio.format"), "WebRTC agrees on its own format"],
    ["tools", tools.some(({ name }) => profile.tools.get(name)?.runsOn !== "server"), unfiltered],
    ["client", profile.declaresTools || profile.fields.length > 0, unfiltered],
  ];
}

function underBudget({ profile, settings, hostedTools }: LiveDraft): Refusal[] {
  const backend = backendOf({ settings });
  const isUnpriced = backend && priceOf(profile.prices, backend)?.text?.output === undefined;
  const tier = settings.get(`${BACKEND}service_tier`) ?? "auto";
  return [
    ["limits", isUnpriced, `a budget needs prices["${backend}"], with text rates, output included`],
    [`session.${BACKEND}service_tier`, !PLAIN_TIERS.includes(tier), "a budget has no price for this tier"],
    [
      `session.${BACKEND}tools`,
      hostedTools.some(({ type }) => type !== "mcp"),
      "a budget has no price for a hosted tool",
    ],
  ];
}

export function checkLive(draft: LiveDraft): void {
  const { name, transport, limits } = draft.profile;
  const refusals = [
    ...onAnyCall(draft),
    ...(transport === "webrtc" ? onWebRtc(draft) : onWebSocket(draft)),
    ...(hasBudget(limits) ? underBudget(draft) : []),
  ];
  for (const [path, isAsked, why] of refusals)
    if (isAsked) throw invalidValue(`profiles.${name}.${path}`, why);
}
