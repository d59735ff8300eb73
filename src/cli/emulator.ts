import { parseArgs } from "node:util";
import { Script } from "../emulator/script.ts";
import { listen } from "../emulator/server.ts";
import { objectOf } from "../protocol/json.ts";
import { numberIn, plainArguments, readPort } from "./flags.ts";
import { readJson } from "./text-file.ts";

/** The provider, too, speaks faster than real time. */
const DEFAULT_SPEED = "4";

const PROVIDERS = ["openai", "azure", "xai"] as const;

/** Runs the emulator until the process is told to stop, or its parent goes away. */
export async function run(args: string[]): Promise<void> {
  const { values } = parseArgs({
    args: plainArguments(args),
    options: {
      port: { type: "string", default: "8788" },
      speed: { type: "string", default: DEFAULT_SPEED },
      "cache-hit-rate": { type: "string", default: "1" },
      script: { type: "string" },
      provider: { type: "string", default: "openai" },
    },
  });
  const port = readPort(values.port);
  const provider = PROVIDERS.find((name) => name === values.provider.trim().toLowerCase());
  if (!provider) throw new Error("--provider takes openai, azure or xai.");
  const speed = numberIn(values.speed, /[x×]$/i);
  if (Number.isNaN(speed)) throw new Error("--speed takes a number, as in 4 or 1.5.");
  const rate = values["cache-hit-rate"].trim();
  const cacheHitRate = numberIn(rate, /%$/) / (rate.endsWith("%") ? 100 : 1);
  const script = new Script();
  if (values.script) script.add(readJson(values.script));

  const emulator = await listen({ port, speed, cacheHitRate, provider }, script, false).catch((thrown) => {
    const isTaken = objectOf(thrown).code === "EADDRINUSE";
    throw isTaken ? new Error(`Port ${port} is in use. Choose another with --port.`) : thrown;
  });
  for (const reason of ["SIGINT", "SIGTERM", "disconnect"])
    process.once(reason, () => void emulator.close().then(() => process.exit(0)));
  console.log(`The emulator, which is not a model, is listening at ${emulator.url}`);
  const secrets = Object.entries(emulator.phoneSecrets).map(([name, value]) => `${name}=${value}`);
  console.log(`A relay that has these variables takes its phone calls: ${secrets.join(" ")}`);
}
