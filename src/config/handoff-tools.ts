import * as z from "zod";
import { check } from "../protocol/check.ts";
import { toolName } from "../protocol/tools.ts";
import type { ServerTool } from "./tools.ts";

/** The tool by which the model hands a call over. */
export interface HandoffTool extends Omit<ServerTool, "execute"> {
  handsTo: string;
}

export function handoffTools(handoffs: Record<string, string>, base: string): HandoffTool[] {
  return Object.entries(handoffs).map(([handsTo, description]) => ({
    runsOn: "server",
    handsTo,
    name: check(toolName, `transfer_to_${handsTo.replaceAll(".", "_")}`, `${base}.handoffs.${handsTo}`),
    description,
    parameters: z.object({}),
  }));
}
