// A relay that takes phone calls. A key press steers the call, so that a test can.
import { createRelay, type Profile } from "../../src/index.ts";

const session = { type: "realtime", model: "gpt-realtime-2.1" } as const;
const TARGETS = { "8": "+12025550199", "9": "sip:desk@example.com?a=<b>&c=d" };

const phone: Profile["phone"] = {
  apology: "Sorry & <goodbye>",
  onKeyPress: (key, { session }) => (key === "0" ? session.end() : session.transfer(TARGETS[key])),
};
const limits = { profileDailyUsd: 100 };
const puppet = { baseUrl: { env: "PUPPET_URL" }, apiKey: { env: "OPENAI_API_KEY" } };

const relay = createRelay({
  profiles: {
    default: { session, phone, limits },
    single: { session, phone, limits: { ...limits, userConcurrent: 1 } },
    sip: { session, phone, limits: { ...limits, userConcurrent: 1 }, upstream: puppet },
    guarded: {
      session: { ...session, audio: { input: { transcription: { model: "gpt-transcribe" } } } },
      guardrails: { input: () => ({ action: "allow" }) },
      phone,
      limits,
      upstream: puppet,
    },
    picky: {
      session: ({ user, context }) => ({ ...session, instructions: JSON.stringify({ user, context }) }),
      limits,
      phone: {
        answer(call) {
          if (call.from === "boom") throw new Error("No database.");
          return call.from !== "anonymous" && { user: call.from, context: { ...call } };
        },
      },
    },
    frugal: { session, phone, limits: { profileDailyUsd: 1 } },
    thrifty: { session, phone, limits: { profileDailyUsd: 1 } },
    fragile: { session, phone, limits },
    slow: { session, phone, limits, upstream: puppet },
    browsers: { session },
  },
});

export const { RelayQuota } = relay;

export class RelaySession extends relay.RelaySession {
  async reset() {
    await this.ctx.storage.sync();
    this.ctx.abort();
  }
}

export default {
  async fetch(request, env, context) {
    if (!request.url.endsWith("/test/restart")) return relay.app.fetch(request, env, context);
    const id = env.RELAY_SESSION.idFromString((await request.text()).replace("sess_", ""));
    await env.RELAY_SESSION.get(id)
      .reset()
      .catch(() => {});
    return new Response();
  },
};
