import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";

const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

it("compiles right uses of a registry, and refuses wrong ones", async () => {
  const args = [path("../../node_modules/typescript/bin/tsc"), "-p", path("fixtures")];
  const result = await new Promise((resolve) => {
    execFile(process.execPath, args, { timeout: 55_000 }, (error, output) => resolve({ output, ok: !error }));
  });
  expect(result).toEqual({ output: "", ok: true });
});
