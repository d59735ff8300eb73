import { objectOf } from "../protocol/json.ts";
import { notConfigured, type RelayEnv, readVariable } from "./env.ts";

const JURISDICTIONS: readonly DurableObjectJurisdiction[] = ["eu", "us", "fedramp", "fedramp-high"];
const HINTS = [
  "wnam",
  "enam",
  "sam",
  "weur",
  "eeur",
  "apac",
  "apac-ne",
  "apac-se",
  "oc",
  "afr",
  "me",
] as const;

function readChoice<T extends string>(env: RelayEnv, name: string, choices: readonly T[]): T | undefined {
  const value = readVariable(env, name)?.toLowerCase();
  const choice = choices.find((each) => each === value);
  if (value && !choice) throw notConfigured(name, `must be one of ${choices.join(", ")}`);
  return choice;
}

/** Where Cloudflare should start an object that does not exist yet. */
export function locationOf(env: RelayEnv): DurableObjectNamespaceGetDurableObjectOptions {
  return { locationHint: readChoice(env, "RELAY_LOCATION_HINT", HINTS) };
}

/** The namespace in which to make ids, so that their objects run and store only inside the jurisdiction. */
export function inJurisdiction<T extends Rpc.DurableObjectBranded>(
  namespace: DurableObjectNamespace<T>,
  env: RelayEnv,
): DurableObjectNamespace<T> {
  const jurisdiction = readChoice(env, "RELAY_JURISDICTION", JURISDICTIONS);
  try {
    return jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
  } catch (thrown) {
    // Only a local run says this. Any other failure must not place an object outside.
    if (String(objectOf(thrown).message).includes("not implemented in workerd")) return namespace;
    throw thrown;
  }
}
