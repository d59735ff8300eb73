import { resolve } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { SHORTEST_RELAY_KEY } from "../protocol/secrets.ts";
import { type Address, parseAddress } from "./address.ts";
import { type Deployment, deployWorker } from "./deployment.ts";
import { deployedSecretsPath, newSecret, readVariables, writeVariables } from "./dev-vars.ts";
import { checkSetting, type Variables } from "./dotenv.ts";
import { optionValues, plainArguments, refuseOptionsKeptByNpm } from "./flags.ts";
import { healthProblem } from "./health.ts";
import { readProjectVariables, variableFiles } from "./project-variables.ts";
import { sharedDatabaseWarning } from "./shared-database.ts";
import { readText } from "./text-file.ts";

/** A new address, or a new secret, takes a moment to reach every location. */
const SETTLE_MS = 20_000;

const fromShell = (name: string): string | undefined =>
  checkSetting(name, process.env[name] ?? "", "in the environment") || undefined;

/** A key goes with the base URL beside it: alone, another provider's key would be sent to OpenAI. */
function providerSecrets(args: string[]): Variables {
  const fromFiles = (name: string): string | undefined =>
    readProjectVariables(variableFiles(args)).variables[name];
  for (const read of [fromShell, fromFiles]) {
    const [OPENAI_API_KEY, OPENAI_BASE_URL] = [read("OPENAI_API_KEY"), read("OPENAI_BASE_URL")];
    if (!OPENAI_API_KEY) continue;
    if (!OPENAI_BASE_URL) return { OPENAI_API_KEY };
    if (!parseAddress(OPENAI_BASE_URL).isLocal) return { OPENAI_API_KEY, OPENAI_BASE_URL };
  }
  for (const note of readProjectVariables(variableFiles(args)).notes) console.log(note);
  return {};
}

/** Wrangler would upload a secret that a slip has spoilt, and the good one would be gone. */
function checkSecretsFile(args: string[]): void {
  for (const file of optionValues(args, "secrets-file")) {
    const path = resolve(optionValues(args, "cwd").at(-1) ?? ".", file);
    if (!readText(path).trimStart().startsWith("{")) readVariables(path);
  }
}

/** The keys in .dev.vars are for this machine, and `dev` prints them, so they are never deployed. */
function givenRelayKeys(): Variables {
  const entries = ["RELAY_API_KEY", "RELAY_ADMIN_KEY"].flatMap((name) => {
    const list = fromShell(name);
    if (list?.split(",").some((key) => key.trim() && key.trim().length < SHORTEST_RELAY_KEY))
      throw new Error(
        `${name} in the environment needs ${SHORTEST_RELAY_KEY} characters or more in each key.`,
      );
    return list ? [[name, list]] : [];
  });
  return Object.fromEntries(entries);
}

/** Sets what the Worker lacks, and returns the names of all that it then has. */
function supplySecrets(worker: Deployment, provider: Variables, given: Variables): Set<string> {
  const existing = worker.secretNames();
  const lacking = (variables: Variables): Variables =>
    Object.fromEntries(Object.entries(variables).filter(([name]) => !existing.has(name)));

  // Keys are made for a new relay alone, so admin routes that were turned off stay off. On a CI
  // runner they would be lost with its disk.
  const isNew = !existing.has("RELAY_API_KEY") && !process.env.CI?.trim();
  const made = isNew ? lacking({ RELAY_API_KEY: newSecret(), RELAY_ADMIN_KEY: newSecret() }) : {};
  for (const name of Object.keys(given)) delete made[name];
  if (Object.keys(made).length > 0) {
    const path = deployedSecretsPath(worker.address?.host ?? worker.name);
    writeVariables(path, { ...readVariables(path), ...made });
    console.log(`Made ${Object.keys(made).join(" and ")}. The only copy is in ${path}`);
  }

  const secrets = lacking({ ...(existing.has("OPENAI_API_KEY") ? {} : provider), ...given, ...made });
  if (Object.keys(secrets).length > 0) worker.putSecrets(secrets);
  if (existing.size > 0) console.log(`Left as they were: ${[...existing].join(", ")}`);
  return new Set([...existing, ...Object.keys(secrets)]);
}

type Health = { state: "ready" } | { state: "lacking" | "silent"; message: string };

async function settledHealth({ base }: Address, secrets: Set<string>): Promise<Health> {
  for (const deadline = Date.now() + SETTLE_MS; ; await pause(1000)) {
    const health = await healthProblem(base).then(
      (problem): Health => (problem ? { state: "lacking", message: problem.message } : { state: "ready" }),
      (): Health => ({ state: "silent", message: `${base}/healthz does not answer as a relay yet.` }),
    );
    if (health.state === "ready" || Date.now() > deadline) return health;
    const isStale = [...secrets].some((name) => health.message.includes(`${name} is not set`));
    if (health.state === "lacking" && !isStale) return health;
  }
}

/** Deploys, sets the secrets that are missing, and asks the relay itself whether it has all that it needs. */
export async function run(typed: string[]): Promise<void> {
  const args = plainArguments(typed);
  refuseOptionsKeptByNpm(args, ["dry-run", "name", "env", "config", "secrets-file"]);
  checkSecretsFile(args);
  const [provider, given] = [providerSecrets(args), givenRelayKeys()];
  const warning = sharedDatabaseWarning(args);
  if (warning) console.error(warning);
  const worker = deployWorker(args);
  if (!worker) return;
  const secrets = supplySecrets(worker, provider, given);

  const { address } = worker;
  const health: Health = address
    ? await settledHealth(address, secrets)
    : { state: "silent", message: "Wrangler named no address to check." };
  if (health.state === "lacking") throw new Error(`Deployed, but not ready. ${health.message}`);
  if (health.state === "silent") {
    const unset = ["OPENAI_API_KEY", "RELAY_API_KEY"].filter((name) => !secrets.has(name));
    const remedies = unset.map((name) => `${name} is not set. Set it in the shell, and deploy again.`);
    if (unset.length > 0) throw new Error(`Deployed, but not ready. ${remedies.join(" ")}`);
  }
  console.log(`
${health.state === "ready" ? `The relay is ready at ${address?.base}` : `Deployed, but not checked. ${health.message}`}

To try it with one short call:
  npx realtime-relay doctor ${address?.base ?? "URL"}`);
}
