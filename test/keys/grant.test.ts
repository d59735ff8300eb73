import { expect, test } from "vitest";
import { issueKey, openKey, termsOf } from "../../src/keys/grant.ts";
import { RELAY_KEY } from "../support/secrets.ts";

const NEWER_KEY = "a-newer-relay-key-0123456789abcdefgh";
const grant = {
  objectId: "a".repeat(64),
  profile: "default",
  expiresAt: 2000,
  terms: { user: "user_1", context: { plan: "pro" } },
};

function createTermsStore() {
  const stored: string[] = [];
  return {
    stored,
    store: async (sealed) => String(stored.push(sealed) - 1),
    fetch: async (id) => stored[id],
  };
}

test("a key opens while its secret is anywhere in the list, and not once it is dropped", async () => {
  const key = await issueKey(grant, RELAY_KEY, createTermsStore());
  expect(await openKey(key, [NEWER_KEY, RELAY_KEY], 1000)).toMatchObject(grant);
  await expect(openKey(key, [NEWER_KEY], 1000)).rejects.toMatchObject({ code: "invalid_api_key" });
});

test("terms too large for a header are stored apart, sealed, and are not a key themselves", async () => {
  const termsStore = createTermsStore();
  const terms = { context: { notes: "private ".repeat(1000) } };
  const opened = await openKey(await issueKey({ ...grant, terms }, RELAY_KEY, termsStore), [RELAY_KEY], 1000);
  expect(await termsOf(opened, [RELAY_KEY], termsStore)).toEqual(terms);
  expect(termsStore.stored[0]).not.toContain("private");
  await expect(openKey(`ek_${termsStore.stored[0]}`, [RELAY_KEY], 1000)).rejects.toMatchObject({
    code: "invalid_api_key",
  });
});

test("a key in format version 1 still opens", async () => {
  const key =
    "ek_eyJhbGciOiJkaXIiLCJlbmMiOiJBMjU2R0NNIn0..N9wlDD6dH3BCiSUA.TDXjB3HyXOern6G6PGlPReBGhjEjEtsDgV3BwyKpnNECKCLmJNn4hN-eZ0Wb11UxP8Nmo8azcxajzO9fV2FOcKhhiHz1YjQpEZnRCv0jXzYATmA93FoMYDZ5C0gCXqoguTzcQvy54OIoHZ6cpW29WlrJ-DMbsGwrtiZmix718qT6rZ9QG_HzA_OW0-BaJA3vd507-qN812FThGgKLD0ubKpVP1Et16rp9jeX6jY.mtFYA0vSE8LBuFzvk70LUw";
  expect(await openKey(key, [RELAY_KEY], 1000)).toMatchObject(grant);
});
