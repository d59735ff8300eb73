import { type Context, Hono } from "hono";
import type { ResolvedConfig } from "../config/resolve.ts";
import { RelayError } from "../protocol/errors.ts";
import { createLog } from "../session/log.ts";
import type { BoundEnv } from "../session/namespace.ts";
import { refuseAndLog } from "../session/refusal.ts";
import { adminRoutes } from "./admin.ts";
import { limitBody } from "./body.ts";
import { connect } from "./connect.ts";
import { checkHealth } from "./health.ts";
import { mint } from "./mint.ts";
import { MINT_ROUTES } from "./mint-shapes.ts";
import { identify, mayUse } from "./minter.ts";
import { checkOrigin, corsForKeyHolders, corsForListed } from "./origins.ts";
import { phoneRoutes } from "./phone.ts";
import { describeProfile } from "./profiles.ts";

export type RelayApp = Hono<{ Bindings: BoundEnv }>;

const NO_STORE = { "Cache-Control": "no-store" };

/** Keeps the Worker alive for work that goes on after the reply. */
function deferOf(c: Context): (work: Promise<unknown>) => void {
  return (work) => {
    try {
      c.executionCtx.waitUntil(work);
    } catch {
      // A host app may have passed no context. The work has started anyway, and the reply matters more.
    }
  };
}

export function createApp(config: ResolvedConfig): RelayApp {
  const app: RelayApp = new Hono();

  // Middleware is scoped to the relay's own paths, so that it leaves the rest of a host app alone.
  for (const [path, shape] of Object.entries(MINT_ROUTES)) {
    app.use(path, corsForListed(config));
    app.post(path, limitBody(config.limits), async (c) =>
      c.json(await mint(c.req.raw, shape, { config, env: c.env, defer: deferOf(c) }), 200, NO_STORE),
    );
  }
  for (const path of ["/v1/realtime/calls", "/v1/live/sessions"]) {
    app.use(path, corsForKeyHolders);
    app.post(path, limitBody(config.limits), (c) => connect(c.req.raw, c.env, config));
  }
  for (const path of ["/realtime", "/realtime/translations", "/live/sessions"]) {
    app.use(`/v1${path}`, corsForListed(config));
    app.get(`/v1${path}`, (c) => connect(c.req.raw, c.env, config));
    app.get(`/v1/profiles/:name${path}`, (c) => connect(c.req.raw, c.env, config, c.req.param("name")));
  }

  app.use("/v1/relay/profiles", corsForListed(config));
  app.get("/v1/relay/profiles", async (c) => {
    checkOrigin(c.req.raw, config.profiles.values());
    const minter = await identify(c.req.raw, c.env, config);
    const data = [...config.profiles.values()]
      .filter((profile) => mayUse(minter, profile))
      .map((profile) => describeProfile(profile, minter, c.env));
    // A public profile is listed for anyone, so the list alone would not show that a key is wrong.
    return c.json({ object: "list", data, authenticated: minter.kind !== "stranger" }, 200, NO_STORE);
  });

  app.route("/", phoneRoutes(config));
  app.route("/", adminRoutes(config.limits));

  app.get("/healthz", async (c) => {
    await checkHealth(c.env, config);
    return c.json({ status: "ok" }, 200, NO_STORE);
  });

  app.notFound(() => {
    throw new RelayError("not_found", "The relay has no such route.");
  });
  app.onError((thrown, c) => {
    const log = createLog({ config, env: c.env, defer: deferOf(c) }, { route: new URL(c.req.url).pathname });
    return refuseAndLog(c.req.raw, thrown, log);
  });
  return app;
}
