import { fork } from "node:child_process";
import { dirname, resolve } from "node:path";
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";
import { startDevServer } from "./dev-server.ts";
import { EMULATOR_KEY, makeLocalSecrets } from "./dev-vars.ts";
import type { Variables } from "./dotenv.ts";
import { optionValues, plainArguments, readPort, refuseOptionsKeptByNpm, withoutOption } from "./flags.ts";
import {
  type ProjectVariables,
  readProjectVariables,
  type VariableFiles,
  variableFiles,
} from "./project-variables.ts";
import { nextSave, sourceFiles, stampOf } from "./saves.ts";
import { describeUpstream, problemAt, welcome } from "./welcome.ts";

const WAITING = "Waiting for you to save a fix. Press Ctrl-C to stop.";
/** Wrangler's errors that no edit to a file will cure. */
const BAD_INVOCATION =
  /Unknown arguments?:|Not enough arguments|Invalid values:|Address already in use|EADDRINUSE|requires at least Node|--(inspector-)?port\b/;
/** Wrangler follows a mistake in the config with this, which blames the wrong thing. */
const CONSEQUENCE = /The Workers runtime failed to start/;
/** Wrangler stays up after these. */
const BAD_BUILD = /\[ERROR\].*(Build failed|custom build)/;

/** For a wait that was called off. */
const ignore = (): void => {};

/** Runs wrangler again and again: whenever the variables change, and after each fix to what stopped it. */
class DevLoop {
  readonly #stopping = new AbortController();
  readonly #files: VariableFiles;
  #args: string[];
  #emulator: Promise<Variables> | undefined;

  constructor(args: string[]) {
    this.#args = args;
    this.#files = variableFiles(args);
  }

  stop(exitCode: number): void {
    if (!this.#stopping.signal.aborted) process.exitCode = exitCode;
    this.#stopping.abort();
  }

  async run(): Promise<void> {
    const { signal } = this.#stopping;
    try {
      while (!signal.aborted) {
        const stamp = this.#variablesStamp();
        const project = this.#read();
        if (project instanceof Error) {
          console.error(`\n${project.message}\n${WAITING}`);
          await nextSave(() => this.#variablesStamp(), stamp, signal);
        } else await this.#serve(project, stamp);
      }
    } catch (thrown) {
      if (!signal.aborted) throw thrown;
    } finally {
      this.stop(1);
    }
  }

  #read(): ProjectVariables | Error {
    try {
      return readProjectVariables(this.#files);
    } catch (thrown) {
      return thrown instanceof Error ? thrown : new Error(String(thrown));
    }
  }

  #variablesStamp(): string {
    const { devVars, dotEnv, named } = this.#files;
    return stampOf([...devVars, ...dotEnv, ...named]);
  }

  #sourcesStamp(): string {
    const folders = new Set(this.#files.devVars.map((path) => resolve(dirname(path))));
    return stampOf([...folders].flatMap(sourceFiles));
  }

  /** The emulator starts when it is first needed, and then stays until `dev` ends. */
  async #startEmulator(): Promise<Variables> {
    const emulator = fork(process.argv[1] ?? "", ["emulator", "--port", "0"], {
      stdio: ["ignore", "pipe", "inherit", "ipc"],
    });
    this.#stopping.signal.addEventListener("abort", () => emulator.kill("SIGTERM"));
    emulator.once("exit", (code) => this.stop(code ?? 1));
    let url: string | undefined;
    for await (const line of emulator.stdout ? createInterface(emulator.stdout) : []) {
      url ??= /http:\/\/\S+\/v1/.exec(line)?.[0];
      const secrets = Array.from(line.matchAll(/([A-Z_]+)=(\S+)/g), ([, name, value]) => [name, value]);
      if (url && secrets.length > 0)
        return { OPENAI_BASE_URL: url, OPENAI_API_KEY: EMULATOR_KEY, ...Object.fromEntries(secrets) };
    }
    throw new Error("The emulator did not say where it listens.");
  }

  /** Resolves when a save changes the variables. One that changes only a comment cuts no call. */
  async #nextChange(project: ProjectVariables, since: string, signal: AbortSignal): Promise<"changed"> {
    for (let stamp = since, known = project; ; ) {
      stamp = await nextSave(() => this.#variablesStamp(), stamp, signal);
      const now = this.#read();
      if (now instanceof Error || !isDeepStrictEqual(now.variables, known.variables)) return "changed";
      for (const note of now.notes) if (!known.notes.includes(note)) console.log(note);
      known = now;
    }
  }

  async #greet(port: number, project: ProjectVariables, all: Variables, signal: AbortSignal): Promise<void> {
    // Pages that are open keep their address through a restart.
    this.#args = [...withoutOption(this.#args, "port"), "--port", String(port)];
    const origin = `http://localhost:${port}`;
    const problem = await problemAt(origin, signal);
    const greeting = problem ? undefined : await welcome(origin, all, describeUpstream(project));
    if (signal.aborted) return;
    if (greeting) console.log(greeting);
    else console.error(`\nCheck ${project.keyFile}: ${problem}\n${WAITING}`);
  }

  /** One run of wrangler. It returns when there is reason for another, or for none. */
  async #serve(project: ProjectVariables, stamp: string): Promise<void> {
    const isEmulated = !project.variables.OPENAI_API_KEY;
    if (isEmulated) this.#emulator ??= this.#startEmulator();
    const emulator = isEmulated ? await this.#emulator : {};
    const variables = { RELAY_DEBUG: "1", ...makeLocalSecrets(), ...project.variables, ...emulator };
    this.#stopping.signal.throwIfAborted();

    const over = new AbortController();
    const signal = AbortSignal.any([over.signal, this.#stopping.signal]);
    let hasStarted = false;
    let failure: { line: string; sources: string } | undefined;
    let retry: (outcome: "fixed") => void;
    const fixed = new Promise<"fixed">((settle) => {
      retry = settle;
    });
    const server = startDevServer(this.#args, variables, (line) => {
      if (!line.includes("[ERROR]") || (failure && CONSEQUENCE.test(line))) return;
      // The stamp is taken now and not when wrangler exits, so that a quick fix is not missed.
      failure = { line, sources: this.#sourcesStamp() };
      if (!BAD_BUILD.test(line)) return;
      setImmediate(() => console.error(WAITING));
      // When its first build fails, wrangler stays up but can miss the fix.
      if (!hasStarted)
        nextSave(() => this.#sourcesStamp(), failure.sources, signal).then(() => retry("fixed"), ignore);
    });
    server.port
      .then((port) => this.#greet(port, project, variables, signal))
      .then(() => {
        hasStarted = true;
      }, ignore);

    const changed = this.#nextChange(project, stamp, signal);
    const outcome = await Promise.race([server.exitCode, changed, fixed]).finally(() => {
      over.abort();
      return server.stop();
    });
    if (outcome === "fixed") return;
    if (outcome === "changed") return console.log("\nThe variables changed, so the relay is restarting.");
    // Without an error of its own, wrangler was stopped from outside.
    if (outcome === 0 || !failure || BAD_INVOCATION.test(failure.line))
      return this.stop(outcome === 0 ? 0 : 1);

    const cause = failure.line.replace(/^.*?\[ERROR\] (service \S+ Uncaught (Error: )?)?/, "");
    console.error(`\nThe relay stopped: ${cause}\n${WAITING}`);
    const both = (): string => this.#variablesStamp() + this.#sourcesStamp();
    await nextSave(both, this.#variablesStamp() + failure.sources, this.#stopping.signal);
  }
}

/** Runs the relay under `wrangler dev`, with the emulator as its upstream unless the project has a provider key. */
export async function run(typed: string[]): Promise<void> {
  const args = plainArguments(typed);
  refuseOptionsKeptByNpm(args, ["port", "env", "config"]);
  optionValues(args, "port").forEach(readPort);
  const loop = new DevLoop(args);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => loop.stop(0));
  await loop.run();
}
