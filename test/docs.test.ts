import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../src/config/limits.ts";
import { ERRORS } from "../src/protocol/errors.ts";

const pages = [
  "README.md",
  "SECURITY.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (path: string) => readFileSync(path, "utf8");

/** The cells of each row of the table under a heading of the reference. */
function tableUnder(heading: string) {
  const section = read("docs/reference.md").split(`## ${heading}\n`)[1].split("\n## ")[0];
  const rows = section.split("\n").filter((line) => line.startsWith("| `"));
  return rows.map((row) =>
    row
      .split("|")
      .slice(1)
      .map((cell) => cell.trim().replaceAll("`", "")),
  );
}

/** Where an example runs, and so which globals it has, by what it imports. */
const RUNTIMES = [
  {
    name: "browser",
    imports: /"(realtime-relay\/(client|react|widget)|@openai\/agents-realtime)"/,
    lib: ["dom"],
    types: [],
  },
  {
    name: "worker",
    imports: /from "realtime-relay"/,
    lib: ["esnext.typedarrays"],
    types: ["@cloudflare/workers-types"],
  },
  { name: "node", imports: /./, lib: [], types: ["node"] },
];

test.each(RUNTIMES)("every $name example compiles", (runtime) => {
  const folder = `.wrangler/doc-examples/${runtime.name}`;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const page of pages) {
    for (const [index, [, code]] of [...read(page).matchAll(/```ts\n(.*?)```/gs)].entries()) {
      if (RUNTIMES.find(({ imports }) => imports.test(code)) !== runtime) continue;
      writeFileSync(join(folder, `${basename(page, ".md")}-${index + 1}.ts`), code);
    }
  }
  const compilerOptions = { lib: ["es2024", ...runtime.lib], types: runtime.types, moduleDetection: "force" };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: "../../../tsconfig.base.json", compilerOptions }),
  );
  const { stdout, status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", folder], {
    encoding: "utf8",
  });
  expect([stdout, status]).toEqual(["", 0]);
});

test.each(pages)("every link in %s leads somewhere", (page) => {
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(target) || !anchor) return !existsSync(target);
    const headings = [...read(target).matchAll(/^#+ (.+)$/gm)].map(([, text]) =>
      text
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
    return !headings.includes(anchor);
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the reference lists every error, with its status and close code", () => {
  const rows = tableUnder("Errors");
  expect(rows.map(([code]) => code).sort()).toEqual(Object.keys(ERRORS).sort());
  for (const [code, status, close] of rows) {
    expect([code, Number(status || ERRORS[code].status), Number(close || ERRORS[code].close)]).toEqual([
      code,
      ERRORS[code].status,
      ERRORS[code].close,
    ]);
  }
});

test("the reference lists every limit, with its default", () => {
  const amount = (text: string) =>
    text === "none"
      ? Number.POSITIVE_INFINITY
      : Number.parseFloat(text) * ({ KiB: 1024, MiB: 1024 ** 2 }[text.split(" ")[1]] ?? 1);
  expect(Object.fromEntries(tableUnder("Limits").map(([name, value]) => [name, amount(value)]))).toEqual(
    DEFAULT_LIMITS,
  );
});
