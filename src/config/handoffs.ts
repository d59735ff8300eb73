import { invalidValue } from "../protocol/check.ts";
import type { Kind } from "../protocol/kinds.ts";
import { BACKEND } from "../protocol/live/fields.ts";
import type { RelayEnv } from "./env.ts";
import { backendOf, checkLive } from "./live.ts";
import { computeSession, type Plan, planSession } from "./plan.ts";
import { checkServed } from "./plan-checks.ts";
import type { ResolvedProfile } from "./profile.ts";

/** What a handoff changes, each with the value that it goes back to if the new profile leaves it out. */
const HANDED_OVER: Readonly<Record<string, unknown>> = {
  instructions: "",
  prompt: null,
  tool_choice: "auto",
  parallel_tool_calls: true,
  max_output_tokens: undefined,
  reasoning: undefined,
  [`${BACKEND}instructions`]: "",
  [`${BACKEND}tool_choice`]: "auto",
  [`${BACKEND}parallel_tool_calls`]: true,
  [`${BACKEND}max_output_tokens`]: undefined,
  [`${BACKEND}reasoning`]: undefined,
  [`${BACKEND}text`]: undefined,
};

export function handedOverPaths({ fields }: Kind): string[] {
  return Object.keys(HANDED_OVER).filter((path) => path in fields);
}

/** Fills in the profiles that a call on `first` can come to, and checks that each could keep its promises there. */
export function linkHandoffs(first: ResolvedProfile, profiles: ReadonlyMap<string, ResolvedProfile>): void {
  const sides = new Map<string, string>();
  // A Map's iterator visits what is added meanwhile, so this walks the whole graph once.
  for (const from of first.reach.set(first.name, first).values()) {
    for (const tool of from.tools.values()) {
      if ((sides.get(tool.name) ?? tool.runsOn) !== tool.runsOn)
        throw invalidValue(
          `profiles.${first.name}.handoffs`,
          `"${tool.name}" is both a server and a client tool`,
        );
      sides.set(tool.name, tool.runsOn);
      if (!("handsTo" in tool)) continue;

      const path = `profiles.${from.name}.handoffs.${tool.handsTo}`;
      const to = profiles.get(tool.handsTo);
      if (!to) throw invalidValue(path, "there is no such profile");
      if (to.transport !== "websocket") throw invalidValue(path, 'its transport is not "websocket"');
      for (const stage of ["input", "output"] as const) {
        if (to.guardrails[stage].every((hook) => first.guardrails[stage].includes(hook))) continue;
        throw invalidValue(
          path,
          `a call keeps its first profile's guardrails, and "${first.name}" lacks these`,
        );
      }
      if (typeof first.session !== "function" && typeof to.session !== "function")
        checkHandoff(planSession(first, {}), planSession(to, {}));
      first.reach.set(to.name, to);
    }
  }
}

function checkHandoff(from: Plan, to: Plan): void {
  if (to.kind !== from.kind || to.model !== from.model || backendOf(to) !== backendOf(from)) {
    const cause = `a call cannot change its model, and "${to.profile.name}" has another`;
    throw invalidValue(`profiles.${from.profile.name}.handoffs`, cause);
  }
  // The new prompt and tools run at the first profile's upstreams, and under its budgets and guardrails.
  const handed = handOver(from, to);
  checkServed(handed);
  if (from.kind.name === "live") checkLive(handed);
}

/** What the profile `name` would be for the call that began as `first`. Its `session` function runs now. */
export async function planHandoff(first: Plan, name: string, env: RelayEnv): Promise<Plan> {
  const profile = first.profile.reach.get(name);
  if (!profile)
    throw invalidValue(`profiles.${first.profile.name}.handoffs`, `it does not lead to "${name}"`);
  if (profile === first.profile) return first;
  const { user, context, line } = first.terms;
  const to = planSession(profile, {
    user,
    context,
    line,
    session: await computeSession(profile, first.terms, env),
  });
  checkHandoff(first, to);
  return to;
}

/** The call's plan under a new profile. Its limits, its audio and what its client may do stay as they were. */
export function handOver(current: Plan, to: Plan): Plan {
  const settings = new Map(current.settings);
  for (const path of handedOverPaths(current.kind)) {
    const needsValue = settings.has(path) || path.endsWith("instructions");
    const value = to.settings.get(path) ?? (needsValue ? HANDED_OVER[path] : undefined);
    if (value !== undefined) settings.set(path, value);
  }
  const profile = { ...current.profile, tools: to.profile.tools, mcp: to.profile.mcp };
  return { ...current, profile, settings, tools: to.tools, hostedTools: to.hostedTools };
}
