import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, sep } from "node:path";
import { type JsonObject, objectOf, textOf } from "../protocol/json.ts";
import {
  dependencyOn,
  formatLike,
  manifestIn,
  mergeManifest,
  ownSource,
  PACKAGE,
  readManifest,
  sourceLike,
} from "./manifest.ts";
import { readText } from "./text-file.ts";
import { WRANGLER_CONFIGS } from "./wrangler.ts";

const PACKAGED_CONSOLE = `directory = "node_modules/${PACKAGE}/dist/template/public"`;
const GUIDE = `node_modules/${PACKAGE}/docs/deploying.md`;

/** A name that Cloudflare accepts, so that two projects on one account do not share a Worker and a database. */
function workerName(project: string): string {
  const letters = project.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const name = letters.replace(/[^a-z0-9]+/g, "-").slice(0, 54);
  return name.replace(/^-|-$/g, "") || PACKAGE;
}

function templateFiles(template: string, name: string): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  for (const entry of readdirSync(template, { recursive: true, encoding: "utf8" }).sort()) {
    const source = join(template, entry);
    if (entry === "package.json" || !statSync(source).isFile()) continue;
    const path = entry === "gitignore" ? ".gitignore" : entry.replaceAll(sep, "/");
    const bytes = readFileSync(source);
    const named = (): Buffer =>
      Buffer.from(String(bytes).replaceAll(`name = "${PACKAGE}"`, `name = "${name}"`));
    files.set(path, path === "wrangler.toml" ? named() : bytes);
  }
  return files;
}

function servesFromPackage(folder: string): boolean {
  const path = join(folder, "wrangler.toml");
  return existsSync(path) && readFileSync(path, "utf8").includes(PACKAGED_CONSOLE);
}

/** An app's linter and bundler would find a copy of the console, so beside one it is served from the package. */
function serveConsoleFromPackage(files: Map<string, Buffer>): void {
  for (const path of files.keys()) if (path.startsWith("public/")) files.delete(path);
  const config = String(files.get("wrangler.toml")).replace('directory = "public"', PACKAGED_CONSOLE);
  files.set("wrangler.toml", Buffer.from(config));
}

/** Wrangler looks in every folder above for a wrangler.json before it takes a wrangler.toml, and would deploy the app. */
function withOwnConfig(scripts: unknown): JsonObject {
  return Object.fromEntries(
    Object.entries(objectOf(scripts)).map(([name, command]) => [
      name,
      String(command).startsWith(PACKAGE) ? `${command} --config wrangler.toml` : command,
    ]),
  );
}

/** Takes out of `files` what would do harm beside the project's own, and says what is left for the user to do. */
function yieldToProject(folder: string, files: Map<string, Buffer>): string[] {
  const differs = (path: string): boolean =>
    existsSync(join(folder, path)) && !files.get(path)?.equals(readFileSync(join(folder, path)));
  const lacks = (path: string, text: string): boolean =>
    differs(path) && !readFileSync(join(folder, path), "utf8").includes(text);
  const notes: string[] = [];

  const config = WRANGLER_CONFIGS.find(differs);
  // Beside either of the others, a wrangler.toml would be ignored.
  if (config && config !== "wrangler.toml") files.delete("wrangler.toml");
  if (config && lacks(config, "RELAY_SESSION"))
    notes.push(`Add the relay's bindings to ${config}: see ${GUIDE}`);
  if (lacks("src/worker.ts", "createRelay")) notes.push(`Mount the relay in src/worker.ts: see ${GUIDE}`);

  // The console's _headers would put its Content Security Policy on somebody else's pages.
  if (differs("public/index.html") || existsSync(join(folder, "index.html"))) {
    for (const path of files.keys()) if (path.startsWith("public/")) files.delete(path);
    notes.push("This folder has a page of its own, so the console was left out.");
  }
  const exposed = [".dev.vars", ".wrangler"].filter((path) => lacks(".gitignore", path));
  if (exposed.length > 0) notes.push(`Keep secrets out of git: add ${exposed.join(" and ")} to .gitignore.`);
  return notes;
}

function keptChoices(manifest: JsonObject, wanted: JsonObject): string[] {
  const scripts = Object.entries(objectOf(wanted.scripts)).flatMap(([name, command]) => {
    const own = objectOf(manifest.scripts)[name] ?? command;
    return String(own).startsWith(String(command))
      ? []
      : `Your "${name}" script was kept. The relay's is: npx ${command}`;
  });
  const major = (range: unknown): number => Number(/^[~^]?(\d+)/.exec(String(range))?.[1]);
  const ranges = { ...objectOf(wanted.dependencies), ...objectOf(wanted.devDependencies) };
  const outdated = Object.entries(ranges).flatMap(([name, range]) =>
    major(dependencyOn(manifest, name)) < major(range)
      ? `Your version of ${name} was kept. The relay is tested with ${range}.`
      : [],
  );
  return [...scripts, ...outdated];
}

/**
 * Writes the template's files that `folder` lacks, and adds to its package.json. Returns a report's lines.
 * `app` is the folder of the app that the relay runs beside, and nothing is written there.
 */
export function scaffold(folder: string, template: string, app?: string): string[] {
  const manifestPath = join(folder, "package.json");
  const before = existsSync(manifestPath) ? readText(manifestPath) : "";
  const isNew = before.trim() === "";
  const project = app
    ? `${(textOf(manifestIn(app).name) || basename(app)).slice(0, 40)}-${basename(folder)}`
    : basename(folder);
  const manifest = isNew
    ? { name: workerName(project), private: true, type: "module" }
    : readManifest(manifestPath);
  const wanted = readManifest(join(template, "package.json"));
  if (app) wanted.scripts = withOwnConfig(wanted.scripts);
  const source = app ? sourceLike(app, folder) : ownSource();
  const dependencies = { [PACKAGE]: source, ...objectOf(wanted.dependencies) };
  // Merged first: a package.json that cannot be used stops everything before a file is written.
  const merged = mergeManifest(manifest, { ...wanted, dependencies });

  const files = templateFiles(template, workerName(textOf(manifest.name) || basename(folder)));
  if (app || servesFromPackage(folder)) serveConsoleFromPackage(files);
  const notes = [...yieldToProject(folder, files), ...keptChoices(manifest, wanted)];
  const report = [...files].map(([path, bytes]) => {
    const target = join(folder, path);
    if (existsSync(target)) return `kept     ${path}`;
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, bytes, { flag: "wx" });
    return `wrote    ${path}`;
  });

  const changed = JSON.stringify(merged) !== JSON.stringify(manifest);
  if (changed) writeFileSync(manifestPath, formatLike(before, merged));
  report.push(`${isNew ? "wrote   " : changed ? "added to" : "kept    "} package.json`);
  return notes.length > 0 ? [...report, "", ...notes] : report;
}
