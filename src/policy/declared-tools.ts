import { nameLimit } from "../config/limits.ts";
import { type Plan, toolsOf } from "../config/plan.ts";
import { check } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import { objectOf } from "../protocol/json.ts";
import type { FunctionTool } from "../protocol/tools.ts";
import { type Denial, forbidden } from "./field-filter.ts";

/** Knows which tools are the client's: those that the operator gave it, and those that it declared. */
export class DeclaredTools {
  #plan: Plan;
  /** Where each of the operator's tools runs, in every profile that the call can be handed to. */
  readonly #operators = new Map<string, "server" | "client">();
  /** Names are kept after the client withdraws them, since a call to one may be on its way. */
  readonly #declared = new Set<string>();

  constructor(plan: Plan) {
    this.#plan = plan;
    // A phone runs no tool, so the server answers that a client's tool does not exist.
    for (const { tools } of plan.profile.reach.values())
      for (const { name, runsOn } of tools.values())
        this.#operators.set(name, plan.terms.line ? "server" : runsOn);
    this.follow(plan);
  }

  /** The call has been handed over. */
  follow(plan: Plan): void {
    this.#plan = plan;
    for (const { name } of plan.tools) {
      if (!this.#operators.has(name)) this.#operators.set(name, "client");
      this.#declared.delete(name);
    }
  }

  /** A name that nobody declared is the server's, which answers that there is no such tool. */
  runsOnClient(name: string): boolean {
    return this.#declared.has(name) || this.#operators.get(name) === "client";
  }

  wasDeclared(name: string): boolean {
    return this.#declared.has(name);
  }

  /** The operator's tools and then the client's. The provider replaces the list, so both are sent. */
  declare(input: unknown, path: string, denied: Denial[]): object[] {
    const added = new Map<string, FunctionTool>();
    for (const [index, entry] of (Array.isArray(input) ? input : []).entries()) {
      const at = `${path}[${index}]`;
      const isFunction = (objectOf(entry).type ?? "function") === "function";
      const tool = isFunction ? check(this.#plan.kind.tools.functions, entry, at) : undefined;
      if (tool && !this.#operators.has(tool.name)) added.set(tool.name, tool);
      else
        denied.push(
          forbidden(at, `'${at}' ${tool ? "has a name that is taken" : "is not a function tool"}.`),
        );
    }

    const { limits } = this.#plan.profile;
    if (new Set([...this.#declared, ...added.keys()]).size > limits.declaredTools) {
      throw new RelayError("too_large", `More tools than ${nameLimit(limits, "declaredTools")}.`, path);
    }
    for (const name of added.keys()) this.#declared.add(name);
    return [...toolsOf(this.#plan), ...added.values()];
  }
}
