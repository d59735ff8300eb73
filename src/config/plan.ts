import { invalidValue } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import { type JsonObject, nest, textOf, valueAt } from "../protocol/json.ts";
import type { Kind } from "../protocol/kinds.ts";
import type { FunctionTool } from "../protocol/tools.ts";
import { exceeds } from "../protocol/utf8.ts";
import type { RelayEnv } from "./env.ts";
import { runHook } from "./hook-error.ts";
import { nameLimit } from "./limits.ts";
import { capBackend, checkLive } from "./live.ts";
import { checkSpoken, type PhoneLine, setFormats } from "./phone.ts";
import { checkGuardable, checkPriced, checkServed } from "./plan-checks.ts";
import { checkDistinct, checkFit, type ResolvedProfile } from "./profile.ts";
import { layOver, readSession, type Session } from "./session.ts";
import { checkSessionOn } from "./transports.ts";

/** What was settled when a key was minted. It travels sealed inside the key. */
export interface Terms {
  user?: string;
  /** A hash that stands in for a visitor who has no `user`. */
  address?: string;
  context?: JsonObject;
  /** What the profile's `session` function returned. */
  session?: unknown;
  /** The `session` that the operator's backend sent. It is locked. */
  overlay?: JsonObject;
  /** The `session` that any other caller sent. It counts as the client's first `session.update`. */
  choices?: JsonObject;
  /** Set if the key came from a beta route. */
  dialect?: "beta";
  /** Set if the call was opened with `RELAY_API_KEY` itself. */
  isBackend?: true;
  /** Set for a phone call. */
  line?: PhoneLine;
}

/** Everything that the operator has decided about one session. */
export interface Plan {
  profile: ResolvedProfile;
  terms: Terms;
  kind: Kind;
  model: string;
  /** The operator's values, by dotted path. */
  settings: ReadonlyMap<string, unknown>;
  /** Paths that the backend set for this key. Not even `client.fields` opens them. */
  pinned: ReadonlySet<string>;
  tools: readonly FunctionTool[];
  /** What the provider runs by itself: MCP servers, and on Live tools such as web search. */
  hostedTools: readonly JsonObject[];
}

/** The operator's tools, as the provider is given them. */
export function toolsOf({ tools, hostedTools }: Plan): object[] {
  return [...tools, ...hostedTools];
}

/** Runs the profile's `session`, if it is a function. */
export async function computeSession(
  { session, name }: ResolvedProfile,
  terms: Terms,
  env: RelayEnv,
): Promise<unknown> {
  if (typeof session !== "function") return undefined;
  return (
    (await runHook(
      "session",
      () => session({ user: terms.user, context: terms.context ?? {}, env }),
      name,
    )) ?? null
  );
}

/** The operator's own session, checked against the rest of its profile. */
function baseOf(profile: ResolvedProfile, terms: Terms): Session {
  const computed = typeof profile.session === "function";
  const path = `profiles.${profile.name}.session${computed ? "()" : ""}`;
  const base = readSession(computed ? terms.session : profile.session, path);
  checkFit(profile, [base.kind]);
  checkSessionOn(profile.transport, base, path);
  // A profile that a phone call is only handed to has no say in its audio.
  if (terms.line && profile.phone) checkSpoken(base, path);
  return base;
}

export function kindOf(profile: ResolvedProfile, terms: Terms): Kind {
  return baseOf(profile, terms).kind;
}

export function planSession(profile: ResolvedProfile, terms: Terms): Plan {
  const base = baseOf(profile, terms);
  const overlay = readSession(terms.overlay ?? {}, "session", base.kind);

  const settings = new Map(base.settings);
  for (const [path, value] of overlay.settings) settings.set(path, layOver(settings.get(path), value));

  if (terms.line) setFormats(settings, base.kind, terms.line);
  if (base.kind.name === "live") capBackend(settings, profile);

  // The session's own function tools are the client's too.
  const tools = terms.line
    ? profile.definitions.filter(({ name }) => profile.tools.get(name)?.runsOn === "server")
    : [...profile.definitions, ...base.tools, ...overlay.tools];
  const hostedTools = [...base.hostedTools, ...overlay.hostedTools];
  checkDistinct(tools, "session.tools");
  checkSessionOn(profile.transport, overlay, "session");

  if (exceeds(JSON.stringify([[...settings], tools, hostedTools]), profile.limits.promptBytes)) {
    const limit = nameLimit(profile.limits, "promptBytes");
    throw new RelayError("too_large", `The session of profiles.${profile.name} is over ${limit}.`, "session");
  }
  const model = textOf(valueAt(nest(settings), base.kind.modelPath));
  if (!model) throw invalidValue(`session.${base.kind.modelPath}`, "a model is required");
  const plan = {
    profile,
    terms,
    kind: base.kind,
    model,
    settings,
    pinned: new Set(overlay.settings.keys()),
    tools,
    hostedTools,
  };
  checkServed(plan);
  if (plan.kind.name === "live") checkLive(plan);
  checkPriced(plan);
  checkGuardable(plan);
  return plan;
}
