import * as z from "zod";
import type { Entry } from "./items.ts";
import { toolNamesOf } from "./mcp.ts";
import type { Reply, ScriptedCall } from "./script.ts";
import type { Config, Tool } from "./settings.ts";

const PREFACE = "This is the emulator, not a model.";
const LONGEST_QUOTE = 300;

const schemaNode = z.looseObject({
  type: z.unknown().optional(),
  default: z.unknown().optional(),
  examples: z.array(z.unknown()).optional(),
  enum: z.array(z.unknown()).optional(),
  minimum: z.number().optional(),
  properties: z.record(z.string(), z.unknown()).optional(),
  required: z.array(z.string()).optional(),
});

/** A value that fits a JSON Schema, as far as its defaults, examples and types tell. */
function sample(schema: unknown): unknown {
  const node = schemaNode.safeParse(schema).data ?? {};
  const given = node.default ?? node.examples?.[0] ?? node.enum?.[0];
  if (given !== undefined) return given;
  if (node.type === "string") return "example";
  if (node.type === "number" || node.type === "integer") return Math.max(1, node.minimum ?? 1);
  if (node.type === "boolean") return true;
  if (node.type === "array") return [];
  return Object.fromEntries((node.required ?? []).map((name) => [name, sample(node.properties?.[name])]));
}

/** The JSON object that `text` starts with, if it starts with one. */
function leadingObject(text: string): unknown {
  for (const { index } of text.matchAll(/\}/g)) {
    try {
      return JSON.parse(text.slice(0, index + 1));
    } catch {
      // That brace closed something inside the object.
    }
  }
  return undefined;
}

/**
 * The arguments that were typed after a tool's name. Many keyboards curl their quotes. What is still not JSON is
 * passed on as it is, so that the tool refuses it and no made-up value takes its place.
 */
function typedArguments(afterName: string): unknown {
  const [, text] = /^[\s(:]*(\{.*)/s.exec(afterName.slice(0, 4000)) ?? [];
  return text && (leadingObject(text) ?? leadingObject(text.replace(/[“”„]/g, '"')) ?? text);
}

function namesOf(tool: Tool): string[] {
  return tool.type === "function" ? [tool.name] : toolNamesOf(tool);
}

function namedCalls(text: string, tools: readonly Tool[]): ScriptedCall[] {
  return [...text.matchAll(/[\w-]+/g)].flatMap(({ 0: name, index }) => {
    const tool = tools.find((candidate) => namesOf(candidate).includes(name));
    if (!tool) return [];
    const given = typedArguments(text.slice(index + name.length));
    return { name, arguments: given ?? sample(tool.type === "function" ? tool.parameters : {}) };
  });
}

function quote({ text }: Entry): string {
  return text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text;
}

/** Instructions that start "Say exactly" are obeyed, as a model would: the words are those after the first line. */
export function dictated({ instructions = "" }: Pick<Config, "instructions">): Reply | undefined {
  const [, text] = /^Say exactly.*\n([\s\S]+)/.exec(instructions) ?? [];
  return text === undefined ? undefined : { text };
}

/** The reply when nothing is scripted. It depends on the conversation and the tools alone. */
export function improvise(
  context: readonly Entry[],
  { tools = [], tool_choice }: Pick<Config, "tools" | "tool_choice">,
): Reply {
  const news = context.slice(
    context.findLastIndex(({ item }) => item.role === "assistant" || item.type === "function_call") + 1,
  );
  const outputs = news.filter(
    ({ item }) => item.type === "function_call_output" || item.type === "mcp_call" || item.approve === false,
  );
  if (outputs.length > 0)
    return { text: `${PREFACE} The tools returned: ${outputs.map(quote).join(" and ")}` };

  const asked = news.findLast(({ item }) => item.role === "user");
  const forced = typeof tool_choice === "object" ? tool_choice.name : undefined;
  const calls = tool_choice === "none" ? [] : namedCalls(forced ?? asked?.text ?? "", tools).slice(0, 16);
  if (calls.length === 0 && tool_choice === "required")
    calls.push(...namedCalls(tools.flatMap(namesOf)[0] ?? "", tools));
  if (calls.length > 0) return { calls };

  if (!asked) return { text: `${PREFACE} Say something, or type the name of a tool.` };
  if (asked.text) return { text: `${PREFACE} You said: ${quote(asked)}` };
  if (asked.images > 0) return { text: `${PREFACE} You sent an image.` };
  return { text: `${PREFACE} I heard ${(asked.audioMs / 1000).toFixed(1)} seconds of audio.` };
}
