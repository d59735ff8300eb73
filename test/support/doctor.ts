import { examine } from "../../src/cli/doctor.ts";
import { RELAY_KEY } from "./secrets.ts";

export async function doctorAt(base: string, target: object = {}) {
  const lines: string[] = [];
  const healthy = await examine(
    { base, key: RELAY_KEY, profile: "default", timeoutMs: 15_000, ...target },
    (line) => lines.push(line),
  );
  const printed = lines.join("\n");
  return { healthy, printed, verdicts: printed.match(/^(ok|FAIL|skip)/gm).join(" ") };
}
