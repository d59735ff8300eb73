import { EventEmitter } from "node:events";
import { EMULATOR_KEY, newSecret } from "../cli/dev-vars.ts";
import { Script } from "../emulator/script.ts";
import { type Emulator, listen } from "../emulator/server.ts";
import { type JsonObject, objectOf, parseJson, textOf } from "../protocol/json.ts";
import { type Minted, runToolCall } from "./tool-call.ts";
import { startWorker } from "./worker.ts";

export interface TestRelayOptions {
  /** The path of your wrangler.toml or wrangler.jsonc. By default, the one in the current folder. */
  config?: string;
  /** Variables and secrets, laid over those of your configuration and .dev.vars. */
  env?: Record<string, string>;
  /** Where your own app mounts the relay, such as `"/voice"`. */
  path?: string;
}

/** Whom a key is for, as your backend would say when it mints. */
interface Caller {
  profile?: string;
  user?: string;
  context?: JsonObject;
}

/** Your Worker on workerd, with the emulator as its provider. No function needs `this`. */
export interface TestRelay {
  /** Where the relay is, without `/v1`. */
  readonly url: string;
  /** Its `RELAY_API_KEY`. */
  readonly apiKey: string;
  /** Its `RELAY_ADMIN_KEY`. */
  readonly adminKey: string;
  /** Scripts the model, and shows what the relay sent to it. */
  readonly emulator: Emulator;
  /**
   * Starts a call in which the model asks for this server tool, and returns what the model is told: parsed if it
   * is a JSON object or list, and otherwise text. An approval is given unless `approve` is false.
   */
  callTool(name: string, args?: JsonObject, options?: Caller & { approve?: boolean }): Promise<unknown>;
  /** Mints an `ek_` key, for a client of your own. */
  mint(caller?: Caller): Promise<string>;
  /** What the Worker has logged, with the exceptions of your tools and hooks. */
  logs(): string[];
  close(): Promise<void>;
}

async function mintKey(url: string, apiKey: string, caller: Caller): Promise<Minted> {
  const response = await fetch(`${url}/v1/realtime/client_secrets`, {
    method: "POST",
    headers: { Authorization: `Bearer ${apiKey}` },
    body: JSON.stringify(caller),
  });
  const body = await response.text();
  const { value, session } = objectOf(parseJson(body));
  const key = textOf(value);
  if (!key) throw new Error(`Minting at ${response.url} failed with ${response.status}: ${body}`);
  return { key, isLive: objectOf(session).type === "live" };
}

/** Runs your project's Worker for a test. Storage starts empty, and the provider's key in .dev.vars is not used. */
export async function startTestRelay(options: TestRelayOptions = {}): Promise<TestRelay> {
  const [script, received] = [new Script(), new EventEmitter()];
  const emulator = await listen({}, script, true, (event) => received.emit("event", event));
  const secrets = {
    RELAY_API_KEY: newSecret(),
    RELAY_ADMIN_KEY: newSecret(),
    RELAY_DEBUG: "1",
    OPENAI_API_KEY: EMULATOR_KEY,
    OPENAI_BASE_URL: emulator.url,
    ...emulator.phoneSecrets,
    ...options.env,
  };
  const worker = await startWorker(options.config, secrets).catch(async (thrown: unknown) => {
    await emulator.close();
    throw thrown;
  });
  const url = new URL(options.path ?? "", worker.origin).href.replace(/\/$/, "");
  const mint = (caller: Caller = {}): Promise<Minted> => mintKey(url, secrets.RELAY_API_KEY, caller);
  // Sessions share the emulator's script, so calls take turns.
  let previous: Promise<unknown> = Promise.resolve();

  return {
    url,
    apiKey: secrets.RELAY_API_KEY,
    adminKey: secrets.RELAY_ADMIN_KEY,
    emulator,
    mint: async (caller) => (await mint(caller)).key,
    logs: worker.logs,
    callTool(name, args = {}, { approve = true, ...caller } = {}) {
      const result = previous.then(async () => {
        const call = { name, arguments: args, approve };
        const output = await runToolCall(url, await mint(caller), { emulator, script, received }, call);
        return (/^[[{]/.test(output) && parseJson(output)) || output;
      });
      previous = result.catch(() => {});
      return result;
    },
    async close() {
      await Promise.all([worker.close(), emulator.close()]);
    },
  };
}
