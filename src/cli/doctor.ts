import { parseArgs } from "node:util";
import { objectOf, textOf } from "../protocol/json.ts";
import { bareKey } from "../protocol/secrets.ts";
import { type Address, parseAddress } from "./address.ts";
import { Checkup, type Target } from "./checkup.ts";
import { deployedSecretsPath, firstKey, localSecrets, readVariables } from "./dev-vars.ts";
import { checkSetting } from "./dotenv.ts";
import { numberIn, plainArguments } from "./flags.ts";
import { CheckFailure } from "./probe.ts";
import { readProjectVariables, variableFiles } from "./project-variables.ts";
import { remedyFor } from "./remedies.ts";

const SET_UP = ["health", "mint", "connect"] as const;
const CHECKS = [...SET_UP, "turn", "reuse", "prompt"] as const;

/** A key from a file goes only to the host that it was made for. */
function savedKey({ host, isLocal }: Address): string | undefined {
  const deployed = readVariables(deployedSecretsPath(host)).RELAY_API_KEY;
  if (deployed || !isLocal) return deployed;
  return readProjectVariables(variableFiles([])).variables.RELAY_API_KEY ?? localSecrets().RELAY_API_KEY;
}

function readTarget(args: string[]): Target {
  const { values, positionals } = parseArgs({
    args: plainArguments(args),
    allowPositionals: true,
    options: {
      key: { type: "string" },
      profile: { type: "string", default: "default" },
      timeout: { type: "string", default: "30" },
    },
  });
  const [url, ...extra] = positionals;
  if (!url || extra.length > 0) throw new Error("Give one URL, as in: realtime-relay doctor localhost:8787");
  const timeoutMs = Math.ceil(numberIn(values.timeout, /s(ec(ond)?s?)?$/i) * 1000);
  if (!(timeoutMs > 0 && timeoutMs <= 3_600_000))
    throw new Error("--timeout takes seconds, up to 3600, as in 30 or 1.5.");
  const address = parseAddress(url);
  const given = values.key || address.key || process.env.RELAY_API_KEY || savedKey(address) || "";
  const key = firstKey(checkSetting("RELAY_API_KEY", bareKey(given), "as given"));
  return { base: address.base, key, profile: values.profile.trim(), timeoutMs };
}

/** Anything else that is thrown comes from `fetch`, which keeps the reason in `cause`. */
function toFailure(thrown: unknown): CheckFailure {
  if (thrown instanceof CheckFailure) return thrown;
  const { message, cause, name } = objectOf(thrown);
  const reason = textOf(objectOf(cause).message) || textOf(objectOf(cause).code) || String(message);
  return new CheckFailure(name === "TimeoutError" ? "timeout" : "unreachable", reason.trim());
}

function row(verdict: string, check: string, took: string, text: string): string {
  return `${verdict.padEnd(5)} ${check.padEnd(8)} ${took.padStart(8)}  ${text}`;
}

/** Prints a line for each check as it ends, and returns whether none failed. */
export async function examine(target: Target, print: (line: string) => void): Promise<boolean> {
  const checkup = new Checkup(target);
  const counts = { passed: 0, failed: 0, skipped: 0 };
  let blocker: string | undefined;
  print(`Checking ${target.base}\n`);
  for (const check of CHECKS) {
    const started = performance.now();
    const outcome = blocker ? { skipped: `It needs ${blocker}.` } : await checkup[check]().catch(toFailure);
    const took = `${Math.round(performance.now() - started)} ms`;
    if (outcome instanceof CheckFailure) {
      counts.failed++;
      print(row("FAIL", check, took, `${outcome.message} (${outcome.code})`));
      print(row("", "", "", remedyFor(outcome)));
    } else if ("passed" in outcome) {
      counts.passed++;
      print(row("ok", check, took, outcome.passed));
    } else {
      counts.skipped++;
      print(row("skip", check, "", outcome.skipped));
    }
    const canGoOn = "passed" in outcome || ("code" in outcome && outcome.code === "writes_failing");
    if (!canGoOn) blocker ??= SET_UP.find((step) => step === check);
  }
  checkup.close();

  for (const phone of checkup.phones) print(`\n${phone}`);
  if (checkup.warnings.size > 0) print(`\n${[...checkup.warnings].join("\n")}`);
  if (checkup.isEmulated)
    print("\nThe upstream is the emulator, which is not a model. This says nothing about OpenAI.");
  print(
    `\nOf ${CHECKS.length} checks, ${counts.passed} passed, ${counts.failed} failed and ${counts.skipped} did not run.`,
  );
  return counts.failed === 0;
}

export async function run(args: string[]): Promise<void> {
  if (!(await examine(readTarget(args), console.log))) process.exitCode = 1;
}
