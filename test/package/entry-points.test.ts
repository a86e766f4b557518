import { buildSync } from "esbuild";
import { expect, it } from "vitest";

it("loads none of the command, dashboard or test code when millrace is imported", () => {
  const options = { bundle: true, write: false, metafile: true, packages: "external", platform: "node", format: "esm" };
  const reached = Object.keys(buildSync({ ...options, entryPoints: ["src/index.ts"] }).metafile.inputs);
  expect(reached).toContain("src/queue/queue.ts");
  expect(reached.filter((path) => /^src\/(cli|dashboard|testing)\//.test(path))).toEqual([]);
});
