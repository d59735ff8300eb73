import { Hono } from "hono";
import * as z from "zod";
import { clientTool, createRelay, tool } from "../../../src/index.ts";

const withId = { description: "", parameters: z.object({ id: z.string() }) };
const session = { type: "realtime", model: "gpt-realtime-2.1" } as const;
const tools = [
  tool({
    ...withId,
    name: "find_order",
    execute: ({ id }, { user, env }) => ({ id, user, shop: env.SHOP_NAME, carrier: env.CARRIER }),
  }),
  tool({
    ...withId,
    name: "add_to_basket",
    followUp: false,
    async execute({ id }, { env }) {
      const basket = `${(await env.BASKETS.get("basket")) ?? ""}${id}`;
      await env.BASKETS.put("basket", basket);
      return basket;
    },
  }),
  tool({
    ...withId,
    name: "refund",
    needsApproval: true,
    approvalSummary: "Refund?",
    execute: () => "Refunded.",
  }),
  tool({ ...withId, name: "broken", execute: () => Promise.reject(new Error("no such table")) }),
  tool({ ...withId, name: "hang_up", execute: (_, { session }) => session.end("Goodbye!") }),
  clientTool({ ...withId, name: "show_order" }),
];

const relay = createRelay({
  profiles: {
    default: { session, tools },
    live: {
      session: {
        type: "live",
        model: "gpt-live-1",
        delegation: { type: "responses", responses: { model: "gpt-6-luna" } },
      },
      tools: tools.filter(({ name }) => name !== "add_to_basket"),
    },
    webrtc: { session, tools: tools.slice(0, 1), transport: "webrtc" },
    phone: { session, phone: { greets: false }, limits: { profileDailyUsd: 5 } },
  },
});

export const { RelaySession, RelayQuota } = relay;
export default new Hono().route("/voice", relay.app);
