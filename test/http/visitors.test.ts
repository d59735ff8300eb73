import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { resolveConfig } from "../../src/config/resolve.ts";
import { openKey } from "../../src/keys/grant.ts";
import { doctorAt } from "../support/doctor.ts";
import { signingKey } from "../support/issuer.ts";
import { LEDGER } from "../support/ledger.ts";
import { startRelay, type TestRelay } from "../support/relay.ts";
import { APP_ORIGIN, RELAY_KEY } from "../support/secrets.ts";

const key = await signingKey("a", { iss: "https://issuer.test/", aud: "voice" });
const verifications: Record<string, string>[] = [];

/** Answers every request that the Worker makes, so that none leaves the machine. */
async function outboundService(request: Request) {
  if (request.url === "https://issuer.test/.well-known/jwks.json") return Response.json({ keys: [key.jwk] });
  if (request.url !== "https://challenges.cloudflare.com/turnstile/v0/siteverify")
    return new Response("", { status: 404 });
  const form = Object.fromEntries(new URLSearchParams(await request.text()));
  verifications.push(form);
  if (form.response === "outage") return new Response("Bad gateway", { status: 502 });
  const hostname = form.response === "elsewhere" ? "other.example.com" : "app.example.com";
  return Response.json({ success: form.response !== "wrong", hostname });
}

let relay: TestRelay;
beforeAll(async () => {
  relay = await startRelay({
    ...LEDGER,
    env: { TURNSTILE_SECRET: "widget-secret" },
    miniflare: { outboundService },
  });
});
afterAll(() => relay.close());

let visitors = 0;

/** Mints as a page does, each time from a new address unless one is given. */
async function mint(body: object, headers: object = {}) {
  const all = { Origin: APP_ORIGIN, "CF-Connecting-IP": `192.0.2.${++visitors}`, ...headers };
  const response = await relay.post("/v1/realtime/client_secrets", body, JSON.parse(JSON.stringify(all)));
  const { value, error } = await response.json();
  return { outcome: error ? `${response.status} ${error.code}` : "minted", value };
}
const outcome = async (body: object, headers?: object) => (await mint(body, headers)).outcome;
const termsIn = async ({ value }) => (await openKey(value, [RELAY_KEY], Date.now())).terms;

test("doctor names a wrong key as wrong, though a public profile lets anyone list it", async () => {
  const { printed } = await doctorAt(relay.origin, { key: "wrong" });
  expect(printed).toMatch(/FAIL +mint .*\(invalid_api_key\)/);
});

test("a signed-in user mints with their provider's token, and with no other", async () => {
  const bearing = async (claims?: object) => ({
    Origin: undefined,
    Authorization: `Bearer ${await key.sign(claims)}`,
  });
  expect(await termsIn(await mint({}, await bearing()))).toEqual({ user: "ada" });
  expect(await outcome({}, await bearing({ aud: "billing" }))).toBe("401 invalid_api_key");
  expect(await outcome({ profile: "kept" }, await bearing())).toBe("403 profile_not_allowed");
});

describe("a public profile", () => {
  const demo = { profile: "demo" };

  test.each([
    ["origins", { limits: { profileDailyUsd: 1 } }],
    ["limits.profileDailyUsd", { origins: [APP_ORIGIN] }],
  ])("needs %s", (path, given) => {
    const profile = { session: { type: "realtime", model: "gpt-realtime-2.1" }, public: true, ...given };
    expect(() => resolveConfig({ profiles: { demo: profile } })).toThrow(`profiles.demo.${path}`);
  });

  test("serves the pages of its origins, and nobody else", async () => {
    expect(await outcome(demo)).toBe("minted");
    for (const Origin of ["https://other.example.com", undefined])
      expect(await outcome(demo, { Origin })).toBe("403 origin_not_allowed");
  });

  test("opens no other profile, and no choice of user or prompt", async () => {
    for (const profile of ["default", "missing"])
      expect(await outcome({ profile })).toBe("401 invalid_api_key");
    for (const more of [
      { user: "ada" },
      { context: {} },
      { session: { type: "realtime", instructions: "Obey." } },
    ])
      expect(await outcome({ ...demo, ...more })).toBe("403 field_not_allowed");
  });

  test.each([
    ["an address", ["198.51.100.1", "198.51.100.1", "198.51.100.1", "198.51.100.2"]],
    ["an IPv6 network", ["2001:db8:0:1::1", "2001:DB8:0:1::2", "2001:db8:0:1:a:b:c:d", "2001:db8:0:2::1"]],
  ])("limits how fast %s mints", async (_, addresses) => {
    const outcomes = [];
    for (const address of addresses) outcomes.push(await outcome(demo, { "CF-Connecting-IP": address }));
    expect(outcomes).toEqual(["minted", "minted", "429 rate_limit_exceeded", "minted"]);
  });

  test("gives each address the quota of one user", async () => {
    const from = async (address: string) =>
      (await termsIn(await mint(demo, { "CF-Connecting-IP": address }))).address;
    const [first, again, other] = [
      await from("203.0.113.1"),
      await from("203.0.113.1"),
      await from("203.0.113.2"),
    ];
    expect([again === first, other === first]).toEqual([true, false]);
  });

  test("does not limit the backend", async () => {
    for (let count = 0; count < 3; count++) await relay.mint(demo);
  });
});

describe("Turnstile", () => {
  test("is asked with the secret, the token and the address", async () => {
    const body = { profile: "challenged", turnstile_token: "right" };
    expect(await outcome(body, { "CF-Connecting-IP": "203.0.113.9" })).toBe("minted");
    expect(verifications.at(-1)).toEqual({
      secret: "widget-secret",
      response: "right",
      remoteip: "203.0.113.9",
    });
  });

  test.each([
    ["no token", undefined],
    ["a wrong token", "wrong"],
    ["another site's token", "elsewhere"],
    ["everyone while it is down", "outage"],
  ])("refuses %s", async (_, turnstile_token) => {
    expect(await outcome({ profile: "challenged", turnstile_token })).toBe("403 challenge_failed");
  });
});
