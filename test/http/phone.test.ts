import { createHmac, randomUUID } from "node:crypto";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import OpenAI from "openai";
import twilio from "twilio";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { describePhones } from "../../src/cli/phone-lines.ts";
import { doctorAt } from "../support/doctor.ts";
import { withEmulator } from "../support/emulated.ts";
import { startPuppet } from "../support/puppet.ts";
import { Wire } from "../support/wire.ts";

const TOKEN = "test-token";
const SECRET = `whsec_${btoa("a secret of the webhook's own")}`;

const puppet = await startPuppet();
afterAll(() => puppet.close());
const stage = withEmulator({
  entry: "test/support/phone-worker.ts",
  env: { TWILIO_AUTH_TOKEN: TOKEN, OPENAI_WEBHOOK_SECRET: SECRET, PUPPET_URL: puppet.url },
});

describe("Twilio", () => {
  const sign = (url: string, form = {}) => ({
    "X-Twilio-Signature": twilio.getExpectedTwilioSignature(TOKEN, url, form),
  });
  const post = (url: string, form, headers = sign(url, form)) =>
    fetch(url, { method: "POST", headers, body: new URLSearchParams(form) });
  const urlOf = (profile: string) => `${stage.relay.origin}/v1/profiles/${profile}/twilio`;

  async function ring(profile = "default", fields = {}) {
    const form = { CallSid: `CA${randomUUID()}`, From: "+12025550100", To: "+12025550101", ...fields };
    const again = async () => (await post(urlOf(profile), form)).text();
    const twiml = await again();
    const [, action, url, token] =
      /action="(.*?)"><Stream url="(.*?)"><Parameter name="token" value="(.*?)"/.exec(twiml) ?? [];
    const ended = async (more = {}, at = action) => (await post(at, { ...form, ...more })).text();
    return { twiml, url, token, again, ended };
  }

  /** Sends `start` the moment that the socket opens. */
  async function stream({ url, token }, headers = sign(url)) {
    const wire = new Wire(new WebSocket(url, { headers }));
    onTestFinished(() => wire.socket.terminate());
    await once(wire.socket, "open");
    const send = (event: string, body = {}) => wire.send({ event, streamSid: "MZ1", [event]: body });
    wire.send({ event: "connected" });
    send("start", { streamSid: "MZ1", customParameters: { token } });
    const greeted = async () => {
      await wire.next(({ event }) => event === "media");
      wire.socket.on("message", (data) => JSON.parse(String(data)).mark && wire.socket.send(String(data)));
      for (const { mark } of wire.of(({ event }) => event === "mark")) send("mark", mark);
    };
    return { wire, send, greeted };
  }

  test("a call is answered with a stream and nothing after it, is greeted in μ-law, and is recorded", async () => {
    const call = await ring();
    expect(call.twiml).toMatch(
      /<Response><Connect action="[^"?]+"><Stream url="ws:[^"?]+">.*<\/Connect><\/Response>$/,
    );
    const { send, greeted } = await stream(call);
    await greeted();
    expect(stage.emulator.sessions.at(-1).config.audio.output.format).toEqual({ type: "audio/pcmu" });
    send("stop");
    const { session_id } = await stage.relay.logs.next("session.end");
    expect(await stage.relay.ended(session_id)).toMatchObject({ end_reason: "client_closed", user: null });
    expect(await call.ended()).toMatch(/<Response><Hangup\/>/);
  });

  test("a request must be signed: every field, the URL and the profile", async () => {
    const form = { CallSid: "CA1", From: "+12025550100", Zoë: "ü & =" };
    const headers = sign(urlOf("default"), form);
    const responses = await Promise.all([
      post(urlOf("default"), form, {}),
      post(urlOf("default"), { ...form, Extra: "1" }, headers),
      post(urlOf("single"), form, headers),
      post(urlOf("default"), form, {
        ...headers,
        "X-Twilio-Webhooks-Signature-Settings": "key=a,algorithm=NONE",
      }),
      post(urlOf("browsers"), form),
      post(`${urlOf("default")}?team=a%20b`, form),
      post(urlOf("default"), form, sign(urlOf("default").replace(/^http:(.*):\d+/, "https:$1"), form)),
    ]);
    expect(responses.map(({ status }) => status)).toEqual([403, 403, 403, 403, 404, 200, 200]);
  });

  test("a replayed webhook gets no token, before, during or after its call, and neither does a replayed stream", async () => {
    const call = await ring();
    const replays = [await call.again()];
    await expect(stream(call, {})).rejects.toThrow("403");
    const guess = await stream({ ...call, token: "guess" });
    expect((await guess.wire.closed).code).toBe(4401);

    const { wire, send, greeted } = await stream(call, sign(`${call.url}/`));
    await greeted();
    replays.push(await call.again());
    await expect(stream(call)).rejects.toThrow("401");
    send("stop");
    await wire.closed;
    await call.ended();
    replays.push(await call.again());
    await expect(stream(call)).rejects.toThrow("401");
    expect(replays).toEqual(Array(3).fill(expect.stringMatching(/<Response><Reject/)));
  });

  test.each([
    ["0", "<Response><Hangup/></Response>"],
    ["8", "><Number>+12025550199</Number></Dial></Response>"],
    ["9", "><Sip>sip:desk@example.com?a=&#60;b&#62;&#38;c=d</Sip></Dial>"],
  ])("when the key %s has ended the stream, Twilio is told %s", async (digit, verbs) => {
    const call = await ring();
    const { wire, send, greeted } = await stream(call);
    await greeted();
    send("dtmf", { digit });
    await wire.closed;
    expect([await call.ended(), await call.ended()]).toEqual([
      expect.stringContaining(verbs),
      expect.not.stringContaining("Dial"),
    ]);
  });

  test("a transfer that nobody answers gives the apology, and one that has run its course does not", async () => {
    const call = await ring();
    const { wire, send, greeted } = await stream(call);
    await greeted();
    send("dtmf", { digit: "8" });
    await wire.closed;
    const [, action] = /<Dial action="(.*?)">/.exec(await call.ended());
    for (const DialCallStatus of ["busy", "no-answer", "failed"])
      expect(await call.ended({ DialCallStatus }, action)).toMatch(/<Response><Say>Sorry.*<Hangup/);
    expect(await call.ended({ DialCallStatus: "completed" }, action)).toContain("<Response><Hangup/>");
  });

  test("a provider that cannot be reached gives a spoken sentence, and then a hang-up", async () => {
    stage.emulator.fault({ type: "refuse", status: 401 });
    const call = await ring();
    await (await stream(call)).wire.closed;
    expect(await call.ended()).toContain("<Say>Sorry &#38; &#60;goodbye&#62;</Say><Hangup/>");
  });

  test("a number counts towards a user's limits, and gets a busy signal at them", async () => {
    const twimls = [];
    for (const From of ["+12025550111", "+12025550111", "+12025550112"])
      twimls.push((await ring("single", { From })).twiml);
    expect(twimls.map((twiml) => /<Connect|<Reject reason="busy"/.exec(twiml)[0])).toEqual([
      "<Connect",
      '<Reject reason="busy"',
      "<Connect",
    ]);
  });

  test("answer gets what the carrier vouches for, and decides", async () => {
    const attestations = [];
    for (const StirVerstat of [
      "TN-Validation-Passed-A",
      "TN-Validation-Passed-B-Diverted",
      "TN-Validation-Failed-A",
    ]) {
      await (await stream(await ring("picky", { StirVerstat }))).greeted();
      const { user, context } = JSON.parse(stage.emulator.sessions.at(-1).config.instructions);
      expect([user, context.to]).toEqual(["+12025550100", "+12025550101"]);
      attestations.push(context.attestation);
    }
    expect(attestations).toEqual(["A", "B", undefined]);
    expect((await ring("picky", { From: "anonymous" })).twiml).toContain('<Reject reason="rejected"/>');
    expect((await ring("picky", { From: "boom" })).twiml).toContain('<Reject reason="busy"/>');
    expect(JSON.stringify(stage.relay.logs.all)).not.toContain("+1202");
  });
});

test("doctor prints the URL to paste for each line that has its secret", async () => {
  expect((await doctorAt(stage.relay.origin)).printed).toContain(
    `\n    ${stage.relay.origin}/v1/profiles/picky/twilio\n`,
  );
  expect(describePhones("https://a.example", [{ name: "a", phone: { sip: true } }, { name: "b" }])).toEqual([
    expect.stringMatching(/TWILIO_AUTH_TOKEN is not set.*\n.*\n +https:\/\/a.example\/v1\/profiles\/a\/sip$/),
  ]);
});

describe("SIP", () => {
  function webhook(
    call_id: string,
    { from = call_id, age = 0, type = "realtime.call.incoming", secret = SECRET, profile = "sip" } = {},
  ) {
    const sip_headers = [{ name: "From", value: `"A <sip:b@c>" <sip:${from}@carrier.example>;tag=1` }];
    const body = JSON.stringify({ type, data: { call_id, sip_headers } });
    const timestamp = String(Math.floor(Date.now() / 1000) - age);
    const hmac = createHmac("sha256", Buffer.from(secret.slice(6), "base64"));
    const signature = hmac.update(`wh_1.${timestamp}.${body}`).digest("base64");
    const headers = {
      "webhook-id": "wh_1",
      "webhook-timestamp": timestamp,
      "webhook-signature": `v1,AAAA v1,${signature}`,
    };
    return {
      body,
      headers,
      deliver: async () => (await stage.relay.post(`/v1/profiles/${profile}/sip`, body, headers)).status,
    };
  }

  /** Answers the relay's request, and returns its body. */
  async function action(id: string, name: string, status = 200) {
    const { request, response } = await puppet.requests.next(`/v1/realtime/calls/${id}/${name}`);
    const body = await text(request);
    response.writeHead(status).end();
    return body && JSON.parse(body);
  }

  async function answered(id: string, options = {}) {
    const { deliver } = webhook(id, options);
    const deliveries = Promise.all([deliver(), deliver()]);
    const session = await action(id, "accept");
    const sideband = await (await puppet.arrival()).accept();
    expect([await deliveries, sideband.request.url]).toEqual([[200, 200], `/v1/realtime?call_id=${id}`]);
    const { response } = await sideband.next("response.create");
    const greeting = { id: "resp_1", metadata: response.metadata, status: "completed", output: [] };
    sideband.send(
      { type: "response.created", response: greeting },
      { type: "response.done", response: greeting },
    );
    const press = (event: string) => sideband.send({ type: "input_audio_buffer.dtmf_event_received", event });
    return { session, sideband, press };
  }

  test.each([
    [{ type: "response.completed" }, 200],
    [{ type: "response.completed", age: 400 }, 403],
    [{ type: "response.completed", age: -400 }, 403],
    [{ secret: `whsec_${btoa("another")}` }, 403],
  ])("a webhook with %j gets %i, as the openai package would judge it", async (options, status) => {
    const { body, headers, deliver } = webhook("rtc_0", options);
    const { webhooks } = new OpenAI({ apiKey: "none" });
    const verdict = await webhooks.verifySignature(body, headers, SECRET).then(
      () => 200,
      () => 403,
    );
    expect([await deliver(), verdict]).toEqual([status, status]);
  });

  test("a webhook that comes twice starts one call, with the profile's session, which session.end hangs up", async () => {
    const { session, press } = await answered("rtc_1");
    expect(session).toMatchObject({ type: "realtime", model: "gpt-realtime-2.1" });
    press("0");
    await action("rtc_1", "hangup");
    expect(puppet.requests.of("/v1/realtime/calls/rtc_1/accept")).toHaveLength(1);
  });

  test("a call in transfer is not hung up by the clean-up, but one whose transfer is refused is, after an apology", async () => {
    (await answered("rtc_2")).press("8");
    expect(await action("rtc_2", "refer")).toEqual({ target_uri: "tel:+12025550199" });
    const { session_id } = await stage.relay.logs.next(
      ({ reason, profile }) => reason === "transferred" && profile === "sip",
    );
    await stage.relay.ended(session_id);

    (await answered("rtc_3")).press("9");
    await action("rtc_3", "refer", 400);
    const apology = await (await puppet.arrival()).accept();
    const { event_id } = await apology.next("response.cancel");
    apology.send({ type: "error", error: { code: "response_cancel_not_active", event_id } });
    expect((await apology.next("response.create")).response.instructions).toContain("Sorry");
    apology.socket.close();
    await action("rtc_3", "hangup");
    expect(puppet.requests.of("/v1/realtime/calls/rtc_2/hangup")).toEqual([]);
  });

  test("under an input guardrail, no turn is detected until the sideband is there to see it", async () => {
    const { session, sideband, press } = await answered("rtc_7", { profile: "guarded" });
    expect(session.audio.input.turn_detection).toBeNull();
    expect(sideband.of("session.update")[0].session.audio.input.turn_detection).toEqual({
      type: "server_vad",
      create_response: false,
    });
    press("0");
    await action("rtc_7", "hangup");
  });

  test("a caller at a limit gets a busy signal", async () => {
    await answered("rtc_4", { from: "+12025550120" });
    const delivery = webhook("rtc_5", { from: "+12025550120" }).deliver();
    expect([await action("rtc_5", "reject"), await delivery]).toEqual([{ status_code: 486 }, 200]);
  });

  test("a call whose accept has failed may have been answered all the same, so it is offered the apology", async () => {
    const delivery = webhook("rtc_8").deliver();
    await action("rtc_8", "accept", 500);
    expect(await action("rtc_8", "reject", 404)).toEqual({ status_code: 486 });
    const apology = await (await puppet.arrival()).accept();
    await apology.next("response.cancel");
    apology.socket.close();
    await action("rtc_8", "hangup");
    expect(await delivery).toBe(200);
  });

  test("a call that is ended while it is being accepted is hung up after that, and not before", async () => {
    const delivery = webhook("rtc_9", { profile: "slow" }).deliver();
    const { response } = await puppet.requests.next("/v1/realtime/calls/rtc_9/accept");
    const { session_id } = await stage.relay.logs.next(({ profile }) => profile === "slow");
    const ending = stage.relay.admin(`/relay/sessions/${session_id}/end`, "POST");
    await stage.relay.logs.next(({ profile, reason }) => profile === "slow" && reason);
    // A round trip through the relay, which a hang-up that did not wait would be ahead of.
    await stage.relay.admin(`/relay/sessions/${session_id}`);
    expect(puppet.requests.of("/v1/realtime/calls/rtc_9/hangup")).toEqual([]);
    response.end();
    await Promise.all([action("rtc_9", "hangup"), action("rtc_9", "reject", 404), ending, delivery]);
  });

  test("a call whose sideband cannot attach is hung up", async () => {
    const delivery = webhook("rtc_6").deliver();
    await action("rtc_6", "accept");
    // The last is for the apology.
    for (let attempt = 0; attempt < 6; attempt++) (await puppet.arrival()).refuse(404);
    await action("rtc_6", "hangup");
    expect(await delivery).toBe(200);
  });
});
