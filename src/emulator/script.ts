import * as z from "zod";

/** A function call that the emulator makes. A string is sent as the arguments as it is, JSON or not. */
export interface ScriptedCall {
  name: string;
  arguments?: unknown;
  /** For a tool of a hosted MCP server: its result, or the message that it fails with. */
  output?: string;
  error?: string;
}

export function argumentsOf({ arguments: input = {} }: ScriptedCall): string {
  return typeof input === "string" ? input : JSON.stringify(input);
}

/** What the emulator does with one response. */
export interface Reply {
  /** What it says, before any calls. */
  text?: string;
  calls?: ScriptedCall[];
  /** The length of the audio. By default it follows the length of the text. */
  audioMs?: number;
  /** Replaces the usage that it would work out. */
  usage?: Record<string, unknown>;
  /** Leaves the response open, after its last delta, until it is cancelled. */
  hold?: boolean;
  /** Ends the response as `failed`, with this error code. */
  fail?: string;
  /** Cuts the connection after the last delta. */
  drop?: boolean;
}

/** What the emulator "hears" in one committed stretch of audio. */
export interface Transcript {
  text?: string;
  /** Reports a failure with this error code instead. */
  fail?: string;
  /** Replaces the usage. `null` leaves it out. */
  usage?: Record<string, unknown> | null;
}

/** What goes wrong with one connection. */
export type Fault =
  /** Refuses the handshake. */
  | { type: "refuse"; status: number; code?: string }
  /** Never answers the handshake. */
  | { type: "hang" }
  /** Accepts, reports an error if there is a `code`, and closes. */
  | { type: "close"; code?: string }
  /** Reads nothing for this long, as a slow set-up does. */
  | { type: "delay"; ms: number }
  /** Refuses the first `session.update`, or Live's `session.start`. */
  | { type: "reject_update" }
  /** Ends the session after this long. Unless `announced` is false, `expires_at` says so. */
  | { type: "expire"; seconds: number; announced?: boolean };

const usage = z.record(z.string(), z.unknown());
const amount = z.number().min(0).max(3_600_000);

const reply = z
  .strictObject({
    text: z.string(),
    calls: z.array(
      z.strictObject({
        name: z.string(),
        arguments: z.unknown().optional(),
        output: z.string().optional(),
        error: z.string().optional(),
      }),
    ),
    audioMs: amount,
    usage,
    hold: z.boolean(),
    fail: z.string(),
    drop: z.boolean(),
  } satisfies Record<keyof Reply, z.ZodType>)
  .partial();

const transcript = z.union([
  z.string().transform((text) => ({ text })),
  z.strictObject({ text: z.string(), fail: z.string(), usage: usage.nullable() }).partial(),
]);

const fault = z.discriminatedUnion("type", [
  z.strictObject({
    type: z.literal("refuse"),
    status: z.int().min(300).max(599),
    code: z.string().optional(),
  }),
  z.strictObject({ type: z.literal("hang") }),
  z.strictObject({ type: z.literal("close"), code: z.string().optional() }),
  z.strictObject({ type: z.literal("delay"), ms: amount }),
  z.strictObject({ type: z.literal("reject_update") }),
  z.strictObject({ type: z.literal("expire"), seconds: amount, announced: z.boolean().optional() }),
]);

const script = z.strictObject({
  replies: z.array(reply).default([]),
  transcripts: z.array(transcript).default([]),
  faults: z.array(fault).default([]),
});

/** What is to happen next, on whichever session gets there first. Each entry is used once. */
export class Script {
  readonly replies: Reply[] = [];
  readonly transcripts: Transcript[] = [];
  readonly faults: Fault[] = [];

  add(input: unknown): void {
    const { data, error } = script.safeParse(input);
    if (!data) throw new Error(`The emulator's script is wrong.\n${z.prettifyError(error)}`);
    this.replies.push(...data.replies);
    this.transcripts.push(...data.transcripts);
    this.faults.push(...data.faults);
  }
}
