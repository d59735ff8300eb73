// The tools that a session may be given.
import type * as Api from "openai/resources/realtime/realtime";
import * as z from "zod";
import { check } from "./check.ts";
import { anyObject, type Shape } from "./fields.ts";
import type { JsonObject } from "./json.ts";

export const toolName: z.ZodType<string> = z
  .string()
  .regex(/^[\w-]{1,64}$/, "expected 1 to 64 letters, digits, _ or -");

export interface FunctionTool {
  type: "function";
  name: string;
  description?: string;
  parameters?: JsonObject;
}

const functionMembers = {
  type: z.literal("function", "only function tools are supported").default("function"),
  name: toolName,
  description: z.string().optional(),
  parameters: anyObject.optional(),
} satisfies Shape<Api.RealtimeFunctionTool>;

export interface ToolRules {
  functions: z.ZodType<FunctionTool>;
  /** The types of tool that the provider runs by itself, besides MCP. */
  hosted: readonly unknown[];
}

export const REALTIME_TOOLS: ToolRules = { functions: z.strictObject(functionMembers), hosted: [] };

/** Live's backend has other tools too, but those would wait for an output that nobody gives. */
export const BACKEND_TOOLS: ToolRules = {
  functions: z.strictObject({ ...functionMembers, strict: z.boolean().nullish() }),
  hosted: ["web_search", "file_search", "code_interpreter", "image_generation"],
};

const mcpTool = z
  .strictObject({
    type: z.literal("mcp"),
    server_label: z.string().min(1),
    server_url: z.string().refine(URL.canParse, "expected a URL").optional(),
    connector_id: z.string().optional(),
    tunnel_id: z.string().optional(),
    authorization: z.string().optional(),
    headers: z.record(z.string(), z.string()).nullish(),
    server_description: z.string().optional(),
    allowed_tools: z.union([z.array(z.string()), anyObject]).nullish(),
    allowed_callers: z.array(z.string()).nullish(),
    defer_loading: z.boolean().optional(),
    require_approval: z.union([z.enum(["always", "never"]), anyObject]).nullish(),
  } satisfies Shape<Api.RealtimeResponseCreateMcpTool>)
  .refine((tool) => tool.server_url ?? tool.connector_id ?? tool.tunnel_id, "expected a server_url");

/** Checks an operator's tools, and sorts them into functions and those that the provider runs. */
export function checkTools(
  input: unknown,
  path: string,
  { functions, hosted }: ToolRules,
): { tools: FunctionTool[]; hostedTools: JsonObject[] } {
  const [tools, hostedTools]: [FunctionTool[], JsonObject[]] = [[], []];
  for (const [index, tool] of check(z.array(anyObject), input ?? [], path).entries()) {
    if (tool.type === "mcp") hostedTools.push(check(mcpTool, tool, `${path}[${index}]`));
    else if (hosted.includes(tool.type)) hostedTools.push(tool);
    else tools.push(check(functions, tool, `${path}[${index}]`));
  }
  return { tools, hostedTools };
}
