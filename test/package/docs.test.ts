import { cp, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { compile } from "./project.js";
import { checkout } from "./run.js";
import { tarball } from "./sources.js";

/** Where a page means something else by a name than the prelude does. */
const MEANINGS = {
  "changes.md": { orders: "OrdersTable" },
  "pgmq.md": { orders: "PgmqOrders" },
  "queues.md": { ledger: "LedgerTable" },
};

/** Each `ts` block of a page as a module, on the lines that it has there. */
function snippetsOf(page: string, text: string): string[] {
  return [...text.matchAll(/^ *```(?:ts|typescript)\n(.*?)^ *```$/gms)].map(({ index, 1: code }) => {
    const meanings = Object.entries(MEANINGS[page] ?? {})
      .filter(([name]) => !code.includes(`const ${name} `))
      .map(([name, type]) => `declare const ${name}: ${type};`);
    return ["\n".repeat(text.slice(0, index).split("\n").length) + code, ...meanings, "export {};"].join("\n");
  });
}

describe("the code in the README and the docs", () => {
  let folder: string;

  // Inside the built package, "millrace" resolves through its own `exports` to the declarations that users get.
  beforeAll(async () => {
    folder = await mkdtemp(join(tmpdir(), "millrace-docs-"));
    await tarball(folder);
    await cp(new URL("docs-prelude.ts", import.meta.url), join(folder, "prelude.ts"));
  }, 600_000);

  afterAll(() => rm(folder, { recursive: true, force: true }));

  /** Compiles pages, given by name, and gives what the compiler says. */
  async function check(pages: Record<string, string>): Promise<string> {
    const files = Object.entries(pages).flatMap(([page, text]) =>
      snippetsOf(page, text).map((code, index) => [`${page}.${index + 1}.ts`, code]),
    );
    expect(files).not.toEqual([]);
    for (const [name, code] of files) await writeFile(join(folder, name), code);
    const flags = ["--ignoreConfig", "--noEmit", "--lib", "es2023,esnext.disposable"];
    const names = files.map(([name]) => name);
    return compile(folder, "nodenext", ...flags, "prelude.ts", ...names).catch((error) => error.message);
  }

  it("compiles against the public API", async () => {
    const docs = (await readdir(join(checkout, "docs"))).filter((name) => name.endsWith(".md"));
    const pages = {};
    for (const path of ["README.md", ...docs.map((name) => join("docs", name))]) {
      pages[basename(path)] = await readFile(join(checkout, path), "utf8");
    }
    expect(await check(pages)).toBe("");
  });

  it("would not compile with a wrong payload, option or name, or an internal member", async () => {
    const mistakes = [
      "await emails.publish({ too: 'ada' });",
      "emails.work(() => {}, { concurency: 2 });",
      "await nowhere.publish(1);",
      "console.log(storage.runs);",
    ];
    const output = await check({ "wrong.md": ["# Wrong", "```ts", ...mistakes, "```"].join("\n") });
    const lines = [...output.matchAll(/^wrong\.md\.1\.ts\((\d+),\d+\): error/gm)].map(([, line]) => Number(line));
    expect(lines, output).toEqual([3, 4, 5, 6]);
  });
});
