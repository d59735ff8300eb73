// The webhooks by which a phone call rings. Each checks its signature, and leaves the rest to the call's object.
import { Hono } from "hono";
import * as z from "zod";
import { readVariable } from "../config/env.ts";
import { apologyOf, type IncomingCall } from "../config/phone.ts";
import type { ResolvedConfig } from "../config/resolve.ts";
import { isFromOpenAi, isFromTwilio } from "../keys/webhooks.ts";
import { check } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import { objectOf, parseJson } from "../protocol/json.ts";
import { PHONE_SECRETS } from "../protocol/secrets.ts";
import { isUpgrade } from "../session/handshake.ts";
import { type BoundEnv, phoneObject } from "../session/namespace.ts";
import { limitBody } from "./body.ts";
import { connectStream, dial, hangUp, reject } from "./twiml.ts";

/** No number or address is longer. */
const LONGEST_PARTY = 256;

const callId = z.string().regex(/^[\w-]{1,128}$/, "expected a call's id");

const incomingSip = z.object({
  call_id: callId,
  sip_headers: z.array(z.object({ name: z.string(), value: z.string() })).default([]),
});

function forged(): RelayError {
  return new RelayError(
    "invalid_signature",
    "The signature does not match. Check the secret, and the exact URL.",
  );
}

function fromTwilio(form: URLSearchParams): IncomingCall {
  const [from = "", to = ""] = ["From", "To"].map((name) => form.get(name)?.slice(0, LONGEST_PARTY));
  const passed = `${form.get("StirVerstat")}-`;
  return {
    from,
    to,
    attestation: (["A", "B", "C"] as const).find((level) =>
      passed.startsWith(`TN-Validation-Passed-${level}-`),
    ),
  };
}

/** Whoever dials writes these headers, so nothing in them is vouched for. */
function fromSip(headers: z.output<typeof incomingSip>["sip_headers"]): IncomingCall {
  const [from = "", to = ""] = ["from", "to"].map((wanted) => {
    const value =
      headers.find(({ name }) => name.toLowerCase() === wanted)?.value.slice(-4 * LONGEST_PARTY) ?? "";
    const address = /<([^<>]*)>[^<>]*$/.exec(value)?.[1] ?? value;
    return address
      .replace(/^(sips?|tel):/i, "")
      .split(/[@;]/, 1)[0]
      ?.slice(0, LONGEST_PARTY);
  });
  return { from, to, attestation: undefined };
}

/** Twilio reaches only `https` and `wss`. Anything else is a tunnel's inner side, or this machine. */
function publicUrlOf(request: Request): string {
  const { protocol, host, hostname, pathname } = new URL(request.url);
  const isLocal = /^(localhost|127\.0\.0\.1|\[::1\])$/.test(hostname);
  return `${isLocal ? protocol : "https:"}//${host}${pathname}`;
}

export function phoneRoutes(config: ResolvedConfig): Hono<{ Bindings: BoundEnv }> {
  const app = new Hono<{ Bindings: BoundEnv }>();
  const limited = limitBody(config.limits);

  function secretOf(name: string, line: keyof typeof PHONE_SECRETS, env: BoundEnv): string {
    const secret = readVariable(env, PHONE_SECRETS[line]);
    if (secret && config.profiles.get(name)?.phone) return secret;
    throw new RelayError(
      "not_found",
      `This route is off until the profile has phone, and ${PHONE_SECRETS[line]} is set.`,
    );
  }

  async function twilioForm(request: Request, name: string, env: BoundEnv): Promise<URLSearchParams> {
    const secret = secretOf(name, "twilio", env);
    const form = new URLSearchParams(new TextDecoder().decode(await request.arrayBuffer()));
    if (await isFromTwilio(request, form, secret)) return form;
    throw forged();
  }

  app.post("/v1/profiles/:name/twilio", limited, async (c) => {
    const profile = c.req.param("name");
    const form = await twilioForm(c.req.raw, profile, c.env);
    const id = check(callId, form.get("CallSid"), "CallSid");
    const ring = async () =>
      phoneObject(c.env, "twilio", id).ring({ line: "twilio", id, profile, call: fromTwilio(form) });
    const answer = await ring().catch(() => ({ refusal: "busy" }) as const);
    if ("refusal" in answer) return reject(answer.refusal);
    const base = `${publicUrlOf(c.req.raw)}/${id}`;
    return connectStream(`${base.replace("http", "ws")}/stream`, answer.parameters, `${base}/ended`);
  });

  app.get("/v1/profiles/:name/twilio/:call/stream", async (c) => {
    await twilioForm(c.req.raw, c.req.param("name"), c.env);
    if (!isUpgrade(c.req.raw)) throw new RelayError("upgrade_required", "This route is a WebSocket.");
    const response = await phoneObject(c.env, "twilio", c.req.param("call")).fetch(c.req.raw);
    return new Response(response.body, response);
  });

  app.post("/v1/profiles/:name/twilio/:call/ended", limited, async (c) => {
    const { name, call } = c.req.param();
    const form = await twilioForm(c.req.raw, name, c.env);
    // After a transfer, Twilio asks here again. One that did not get through is owed the apology.
    if (form.get("DialCallStatus") === "completed") return hangUp();
    const ask = async () => phoneObject(c.env, "twilio", call).streamEnded();
    const { transferTo, isPlanned } = await ask().catch(() => ({ transferTo: undefined, isPlanned: false }));
    if (transferTo) return dial(transferTo, publicUrlOf(c.req.raw));
    return hangUp(isPlanned ? undefined : apologyOf(config.profiles.get(name)?.phone));
  });

  app.post("/v1/profiles/:name/sip", limited, async (c) => {
    const profile = c.req.param("name");
    const secret = secretOf(profile, "sip", c.env);
    const body = await c.req.text();
    if (!(await isFromOpenAi(c.req.raw, body, secret, Date.now()))) throw forged();
    const { type, data } = objectOf(parseJson(body));
    // Any other answer would have OpenAI send the same event again, for three days.
    if (type !== "realtime.call.incoming") return c.body(null, 200);
    const { call_id: id, sip_headers } = check(incomingSip, data, "data");
    await phoneObject(c.env, "sip", id).ring({ line: "sip", id, profile, call: fromSip(sip_headers) });
    return c.body(null, 200);
  });

  return app;
}
