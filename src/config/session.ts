import { BETA_FIELDS } from "../protocol/beta-fields.ts";
import { check, invalidValue, unknownParameter } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import { anyObject, membersOf } from "../protocol/fields.ts";
import { entryOf, isObject, type JsonObject, textOf, valueAt } from "../protocol/json.ts";
import { KINDS, type Kind } from "../protocol/kinds.ts";
import { checkTools, type FunctionTool } from "../protocol/tools.ts";

/** A session object that has been checked and taken apart. */
export interface Session {
  kind: Kind;
  /** By dotted path, without the tools. */
  settings: ReadonlyMap<string, unknown>;
  tools: readonly FunctionTool[];
  hostedTools: readonly JsonObject[];
}

/** Most examples on the web are still written for the beta. */
function misplaced(base: string, path: string): RelayError {
  const { code, message, param } = unknownParameter(`${base}.${path}`);
  const current = entryOf(BETA_FIELDS, path);
  const cure = current ? ` That was the beta's name. Write '${current}' instead.` : "";
  return new RelayError(
    code,
    message + (path === "temperature" ? " The API no longer has it." : cure),
    param,
  );
}

/** Checks an operator's session object. With `expected`, it may leave its `type` out. */
export function readSession(input: unknown, base: string, expected?: Kind): Session {
  const { type = expected?.name, ...members } = check(anyObject, input, base);
  const kind = entryOf(KINDS, textOf(type) ?? "");
  if (!kind || (expected && kind !== expected)) {
    const names = expected ? [expected.name] : Object.keys(KINDS);
    throw invalidValue(`${base}.type`, `expected ${names.map((name) => `"${name}"`).join(" or ")}`);
  }

  const settings = new Map<string, unknown>();
  for (const { path, value, field } of membersOf(members, kind.fields, base)) {
    if (!field) throw misplaced(base, path);
    if (path !== kind.toolsPath) settings.set(path, check(field.schema, value, `${base}.${path}`));
  }
  if (!expected && !valueAt(members, kind.modelPath))
    throw invalidValue(`${base}.${kind.modelPath}`, "a model is required");
  const { toolsPath = "tools" } = kind;
  return {
    kind,
    settings,
    ...checkTools(valueAt(members, toolsPath), `${base}.${toolsPath}`, kind.tools),
  };
}

/** Lays one setting over another. Objects merge, unless their `type` says that they are different things. */
export function layOver(under: unknown, over: unknown): unknown {
  if (!isObject(under) || !isObject(over)) return over;
  return over.type === undefined || over.type === under.type ? { ...under, ...over } : over;
}
