import { withoutInvisible } from "../protocol/secrets.ts";

/** Where an option is among the arguments: `--name value`, `--name=value`, or the same with its letter. */
function find(args: string[], name: string, letter?: string): { at: number[]; value: string }[] {
  const camel = name.replace(/-(\w)/g, (_, initial: string) => initial.toUpperCase());
  const spellings = [`--${name}`, `--${camel}`, ...(letter ? [`-${letter}`] : [])];
  return args.flatMap((arg, index) => {
    const [flag = "", ...value] = arg.split("=");
    if (!spellings.includes(flag)) return [];
    if (value.length > 0) return { at: [index], value: value.join("=") };
    const next = args[index + 1];
    return next === undefined || next.startsWith("--") ? [] : { at: [index, index + 1], value: next };
  });
}

/** The values of one of wrangler's options, in order. */
export function optionValues(args: string[], name: string, letter?: string): string[] {
  return find(args, name, letter).map(({ value }) => value);
}

export function withoutOption(args: string[], name: string): string[] {
  const taken = find(args, name).flatMap(({ at }) => at);
  return args.filter((_, index) => !taken.includes(index));
}

/** Undoes what a word processor or a chat does to a command, and drops a `--` that only npm needed. */
export function plainArguments(typed: string[]): string[] {
  const args = typed.flatMap((arg) => {
    const word = withoutInvisible(arg).replace(/\r$/, "");
    if (!/^[-\u2010-\u2015\u2212]/.test(word)) return word;
    return word
      .replace(/^-?[\u2010-\u2015\u2212][-\u2010-\u2015\u2212]?(?=[a-z]{2})/, "--")
      .split(/(?<=^--[\w-]+)\u00a0+/);
  });
  return args[0] === "--" ? args.slice(1) : args;
}

/**
 * In `npm run deploy --dry-run`, npm keeps the option for itself and leaves a trace of it in the environment.
 * Going on without it would deploy for real.
 */
export function refuseOptionsKeptByNpm(args: string[], names: string[]): void {
  for (const name of names) {
    const isKept = /^(?!false$)./.test(process.env[`npm_config_${name.replaceAll("-", "_")}`] ?? "");
    if (!isKept || args.some((arg) => arg.split("=")[0] === `--${name}`)) continue;
    const script = process.env.npm_lifecycle_event;
    const command = script && script !== "npx" ? `npm run ${script}` : "npm run SCRIPT";
    throw new Error(`npm kept --${name} for itself. Put -- before it, as in: ${command} -- --${name}`);
  }
}

export function readPort(typed: string): number {
  if (/^\d+$/.test(typed.trim()) && Number(typed) <= 65535) return Number(typed);
  throw new Error("--port takes a number up to 65535. 0 picks a free port.");
}

/** A decimal number, with or without its unit. Anything else, such as `1,5` or `0x10`, is `NaN`. */
export function numberIn(typed: string, unit: RegExp): number {
  const digits = typed.trim().replace(unit, "").trim();
  return /^\+?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$|^Infinity$/i.test(digits) ? Number(digits) : Number.NaN;
}
