import { setTimeout as pause } from "node:timers/promises";
import { EMULATOR_KEY, firstKey } from "./dev-vars.ts";
import type { Variables } from "./dotenv.ts";
import { healthProblem, NotARelay, warningsAt } from "./health.ts";
import type { ProjectVariables } from "./project-variables.ts";

/** Wrangler holds requests until the Worker has built, which a typo can put off for any length of time. */
export async function problemAt(origin: string, signal: AbortSignal): Promise<string | undefined> {
  for (; ; await pause(200, undefined, { signal })) {
    try {
      return (await healthProblem(origin, 10_000, signal))?.message;
    } catch (thrown) {
      const isHeld = thrown instanceof Error && thrown.name === "TimeoutError";
      signal.throwIfAborted();
      // A relay that is mounted under a path, or served over HTTPS, cannot be asked.
      if (!isHeld && !(thrown instanceof NotARelay && thrown.status === 503)) return undefined;
    }
  }
}

export function describeUpstream({ variables, keyFile, notes }: ProjectVariables): string {
  // A gateway's URL may carry credentials.
  const host = variables.OPENAI_BASE_URL?.replace(/\/\/[^/]*@/, "//").replace(/[?#].*/, "");
  const upstream = variables.OPENAI_API_KEY
    ? `Its upstream is ${host ?? "OpenAI"}, with the key in ${keyFile}. Calls are billed to that key.`
    : `Its upstream is the local emulator, which is not a model. To use OpenAI, put OPENAI_API_KEY in ${keyFile}.`;
  return [upstream, ...notes].join("\n");
}

/** What to do with a relay that has just started, after any warnings about its models. */
export async function welcome(origin: string, variables: Variables, upstream: string): Promise<string> {
  const relayKey = firstKey(variables.RELAY_API_KEY) ?? "";
  const warnings = await warningsAt(origin, relayKey).catch(() => []);
  const carrier = /^http:\/\/127\.0\.0\.1:(\d+)/.exec(
    variables.OPENAI_API_KEY === EMULATOR_KEY ? (variables.OPENAI_BASE_URL ?? "") : "",
  )?.[1];
  const phone = `\nRing a phone profile:\n  ${origin}/phone#key=${encodeURIComponent(relayKey)}&carrier=${carrier}\n`;
  return `${warnings.length > 0 ? `\n${warnings.join("\n")}\n` : ""}
realtime-relay is running at ${origin}
${upstream}

Talk to it:
  ${origin}/#key=${encodeURIComponent(relayKey)}
${carrier ? phone : ""}
See its spend and sessions:
  ${origin}/admin#key=${encodeURIComponent(firstKey(variables.RELAY_ADMIN_KEY) ?? "")}

Or mint a key:
  curl -X POST ${origin}/v1/realtime/client_secrets -H "Authorization: Bearer ${relayKey}"

Then give its "value" to any OpenAI Realtime client, with the base URL ${origin.replace("http", "ws")}/v1

Edits apply when you save. Press Ctrl-C to stop.
`;
}
