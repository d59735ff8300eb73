// The example relay, with a profile that has a budget and keeps transcripts, one with a guardrail,
// a public one, and a slow tool.
import { env as variables } from "cloudflare:workers";
import { Hono } from "hono";
import * as z from "zod";
import { createRelay, tool } from "../../src/index.ts";
import example from "../../src/relay.config.ts";
import { PRICES } from "./costing.ts";

const gated = tool({
  name: "gated",
  description: "Finishes when the test answers its request.",
  parameters: z.object({ port: z.int() }),
  execute: async ({ port }) => (await fetch(`http://127.0.0.1:${port}`)).text(),
});

// At the prices here, the example's own budget would not last a reply.
const standard = { ...example.profiles.default, limits: {} };
const webrtc = { ...example.profiles.webrtc, limits: {}, tools: [...example.profiles.webrtc.tools, gated] };
const { live } = example.profiles;
const liveWebrtc = { ...live, tools: live.tools.slice(0, 2), transport: "webrtc" };
const phone = { ...example.profiles.phone, limits: { profileDailyUsd: 1e6 } };
const budgeted = { ...standard, limits: { sessionUsd: 1 } };
const steered = {
  ...standard,
  guardrails: {
    output: ({ text }) => ({ action: text.includes("secret") ? "block" : "allow" }),
    message: "No.",
  },
  onStart: ({ session }) => session.notify("welcome", { tier: "<b>gold</b>" }),
};
const open = {
  ...standard,
  public: true,
  origins: [variables.SITE_ORIGIN],
  limits: { profileDailyUsd: 1e6 },
};
const relay = createRelay({
  ...example,
  prices: PRICES,
  profiles: {
    ...example.profiles,
    default: standard,
    webrtc,
    liveWebrtc,
    phone,
    budgeted,
    steered,
    ...(variables.SITE_ORIGIN && { open }),
  },
});

const host = new Hono().route("/mounted/v1", relay.app);

export const { RelaySession, RelayQuota } = relay;
export default {
  /** A request with this cookie meets a relay that has no admin key, which saves starting a second one. */
  fetch(request, env, context) {
    // As in a host app that mounts the relay at /mounted/v1.
    if (request.url.includes("/mounted/")) return host.fetch(request, env, context);
    const isOff = request.headers.get("Cookie") === "admin=off";
    return relay.app.fetch(request, isOff ? { ...env, RELAY_ADMIN_KEY: undefined } : env, context);
  },
};
