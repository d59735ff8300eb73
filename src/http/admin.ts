import { Hono, type MiddlewareHandler } from "hono";
import * as z from "zod";
import { readAdminKeys } from "../config/env.ts";
import type { Limits } from "../config/limits.ts";
import { presentsOneOf } from "../keys/bearer.ts";
import { check } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import { databaseOf } from "../records/bindings.ts";
import { summarise } from "../records/record.ts";
import { findRecord, findTranscript, listSessions } from "../records/session-queries.ts";
import { eraseSession, eraseUser } from "../session/erasure.ts";
import { type BoundEnv, findSessionObject, type SessionObject, throwRefusal } from "../session/namespace.ts";
import { failingWrites } from "../session/write-health.ts";
import { limitBody, readJson } from "./body.ts";
import { performanceReport } from "./performance-report.ts";
import { listLimit, readQuery } from "./query.ts";
import { unixSeconds } from "./query-time.ts";
import { REPORTS, report } from "./usage-reports.ts";
import { userReport } from "./user-report.ts";

const listQuery = z.strictObject({
  user: z.string().optional(),
  profile: z.string().optional(),
  status: z.enum(["live", "ended"]).optional(),
  start_time: unixSeconds.default(0),
  end_time: unixSeconds.optional(),
  limit: listLimit,
  page: z
    .string()
    .regex(/^\d{1,15}\.sess_\w+$/, "expected a next_page")
    .optional(),
});

const messageBody = z.strictObject({ text: z.string().min(1), respond: z.boolean().default(true) });

const requireAdmin: MiddlewareHandler<{ Bindings: BoundEnv }> = async (c, next) => {
  const keys = readAdminKeys(c.env);
  if (!keys) throw new RelayError("not_found", "The admin routes are off until RELAY_ADMIN_KEY is set.");
  if (!(await presentsOneOf(c.req.raw, keys)))
    throw new RelayError("invalid_api_key", "This route takes RELAY_ADMIN_KEY as a Bearer token.");
  c.header("Cache-Control", "no-store");
  await next();
};

/** After an upgrade, a report may be the first to need the roll-ups. */
const wakeUpkeep: MiddlewareHandler<{ Bindings: BoundEnv }> = async (c, next) => {
  await Promise.all([next(), failingWrites(c.env)]);
};

function noSuchSession(): RelayError {
  return new RelayError("session_not_found", "There is no such session.");
}

function objectFor(env: BoundEnv, id: string): DurableObjectStub<SessionObject> {
  const object = findSessionObject(env, /^sess_(.*)$/.exec(id)?.[1] ?? "");
  if (!object) throw noSuchSession();
  return object;
}

async function list(request: Request, env: BoundEnv): Promise<object> {
  const { start_time, end_time, limit, page, ...filter } = readQuery(request, listQuery);
  const [at = (end_time ?? Number.POSITIVE_INFINITY) * 1000, id = ""] = page?.split(".") ?? [];
  const before = { startedAt: Math.min(Number(at), Number.MAX_SAFE_INTEGER), id };
  const records = await listSessions(databaseOf(env), {
    ...filter,
    from: start_time * 1000,
    before,
    limit: limit + 1,
  });
  const last = records.length > limit ? records[limit - 1] : undefined;
  return {
    object: "list",
    data: records.slice(0, limit).map((record) => ({ ...summarise(record), timeline: undefined })),
    has_more: last !== undefined,
    next_page: last ? `${last.startedAt}.${last.id}` : null,
  };
}

/** Usage, transcripts and the ending of sessions. No page on another site may call these. */
export function adminRoutes(limits: Limits): Hono<{ Bindings: BoundEnv }> {
  const app = new Hono<{ Bindings: BoundEnv }>();
  for (const [path, shape] of Object.entries(REPORTS))
    app.get(path, requireAdmin, wakeUpkeep, async (c) =>
      c.json(await report(c.req.raw, databaseOf(c.env), shape)),
    );

  app.get("/v1/relay/performance", requireAdmin, async (c) =>
    c.json(await performanceReport(c.req.raw, databaseOf(c.env))),
  );

  app.get("/v1/relay/sessions", requireAdmin, async (c) => c.json(await list(c.req.raw, c.env)));

  app.get("/v1/relay/sessions/:id", requireAdmin, async (c) => {
    const record = await findRecord(c.env, c.req.param("id"));
    if (!record) throw noSuchSession();
    return c.json({ ...summarise(record), transcript: await findTranscript(c.env, record.id, Date.now()) });
  });

  app.delete("/v1/relay/sessions/:id", requireAdmin, async (c) => {
    const id = c.req.param("id");
    // Refuses an id that the relay never made.
    objectFor(c.env, id);
    await eraseSession(c.env, id);
    return c.json({ object: "relay.session", id, deleted: true });
  });

  app.get("/v1/relay/users", requireAdmin, wakeUpkeep, async (c) =>
    c.json(await userReport(c.req.raw, databaseOf(c.env))),
  );

  app.delete("/v1/relay/users/:user", requireAdmin, async (c) => {
    const id = c.req.param("user");
    return c.json({ object: "relay.user", id, deleted: await eraseUser(c.env, id) });
  });

  app.post("/v1/relay/sessions/:id/end", requireAdmin, async (c) => {
    const id = c.req.param("id");
    const ending = await objectFor(c.env, id).end();
    // An object that has settled its session and erased itself looks like one whose key is unused.
    const wasUsed = ending === "revoked" && (await findRecord(c.env, id).catch(() => {}));
    return c.json({ object: "relay.session", id, result: wasUsed ? "already_ended" : ending });
  });

  app.post("/v1/relay/sessions/:id/messages", requireAdmin, limitBody(limits), async (c) => {
    const id = c.req.param("id");
    const { text, respond } = check(messageBody, await readJson(c.req.raw, limits));
    throwRefusal(await objectFor(c.env, id).tell(text, respond));
    return c.json({ object: "relay.session", id, result: "delivered" });
  });
  return app;
}
