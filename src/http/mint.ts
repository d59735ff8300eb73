import { KEY_SECONDS } from "../config/limits.ts";
import { computeSession, kindOf, type Plan, planSession, type Terms } from "../config/plan.ts";
import { blamingConfig, profileNamed, type ResolvedConfig } from "../config/resolve.ts";
import { sessionIdOf } from "../keys/grant.ts";
import { Settings } from "../policy/settings.ts";
import { systemClock } from "../protocol/clock.ts";
import { RelayError } from "../protocol/errors.ts";
import type { Kind } from "../protocol/kinds.ts";
import { mintAtProvider } from "../providers/api.ts";
import { providerFor } from "../providers/endpoint.ts";
import { withFailover } from "../providers/failover.ts";
import { checkBindings } from "../session/bindings.ts";
import { createLog } from "../session/log.ts";
import { type BoundEnv, sessionObject } from "../session/namespace.ts";
import { readJson } from "./body.ts";
import { grantFor } from "./grants.ts";
import { type ClientSecret, MINT_ROUTES, type MintBody, type MintShape } from "./mint-shapes.ts";
import { identify, isEntitled, type Minter, unauthenticated } from "./minter.ts";
import { checkOrigin } from "./origins.ts";
import { addressOf, checkPublicMinter, limitMinting } from "./visitors.ts";

function backendOnly(param: string): RelayError {
  return new RelayError(
    "field_not_allowed",
    `Only a caller with RELAY_API_KEY may choose this '${param}'.`,
    param,
  );
}

function termsFor(minter: Minter, { user, context, session, expires_after }: MintBody): Terms {
  if (minter.kind === "backend") return { user, context, overlay: session };
  if (user !== undefined) throw backendOnly("user");
  if (context !== undefined) throw backendOnly("context");
  if ((expires_after?.seconds ?? 0) > KEY_SECONDS.standard) throw backendOnly("expires_after.seconds");
  return { user: minter.user, context: minter.context, choices: session };
}

/** The beta is translated on the relay's own socket, so no other transport can serve it. */
function checkShape(shape: MintShape, kind: Kind, transport: string): void {
  const serves = (other: MintShape): boolean =>
    (other.kind ?? kind.name) === kind.name && (!other.dialect || transport === "websocket");
  if (serves(shape)) return;
  const routes = Object.entries(MINT_ROUTES).flatMap(([path, other]) =>
    serves(other) ? `POST ${path}` : [],
  );
  const message = `This is a ${kind.name} profile on ${transport}. Mint its keys at ${routes.join(" or ")}.`;
  throw new RelayError("wrong_route", message, "profile");
}

interface MintContext {
  config: ResolvedConfig;
  env: BoundEnv;
  /** Lets work go on after the reply has been sent. */
  defer(work: Promise<unknown>): void;
}

async function issue(plan: Plan, seconds: number, context: MintContext): Promise<ClientSecret> {
  const { profile } = plan;
  const { env, defer } = context;
  const settings = new Settings(plan);
  const opening = settings.current();
  const session = settings.echo(opening);
  if (profile.transport === "direct") {
    const log = createLog(context, { profile: profile.name });
    const secret = await withFailover(profile, { clock: systemClock, log }, async (index) =>
      mintAtProvider(await providerFor(plan, index, env), plan, opening, seconds),
    );
    return { ...secret, session };
  }

  const { key: value, grant } = await grantFor(plan, env, seconds);
  if (profile.prewarm) defer(sessionObject(env, grant.objectId).prewarm(value));
  return {
    value,
    expires_at: Math.floor(grant.expiresAt / 1000),
    session: { ...session, id: sessionIdOf(grant) },
  };
}

export async function mint(request: Request, shape: MintShape, context: MintContext): Promise<object> {
  const { config, env } = context;
  checkOrigin(request, config.profiles.values());
  const minter = await identify(request, env, config);
  const body = shape.read(await readJson(request, config.limits));
  const isPublicUse = !isEntitled(minter, body.profile);
  if (isPublicUse && !config.profiles.get(body.profile)?.public) {
    if (minter.kind === "stranger") throw unauthenticated(config);
    const message =
      "This caller may not use that profile. To allow it, have authenticate list it in profiles.";
    throw new RelayError("profile_not_allowed", message, "profile");
  }
  const profile = profileNamed(config, body.profile);
  checkOrigin(request, [profile]);
  checkBindings(profile, env);

  const terms: Terms = { ...termsFor(minter, body), dialect: shape.dialect };
  if (minter.kind !== "backend") {
    if (terms.user === undefined) terms.address = await addressOf(request);
    await limitMinting(profile, terms, env);
  }
  if (isPublicUse) await checkPublicMinter(request, profile, body.turnstile_token, env);

  // A `session` function runs now, so that a prompt that cannot work fails before any call starts.
  terms.session = await computeSession(profile, terms, env);
  const kind = blamingConfig(() => kindOf(profile, terms));
  checkShape(shape, kind, profile.transport);
  const seconds = body.expires_after?.seconds ?? KEY_SECONDS.standard;
  return shape.reply(await issue(planSession(profile, terms), seconds, context));
}
