import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { drawChart } from "./chart.ts";
import type { Result } from "./result.ts";
import { formatDocument } from "./tables.ts";

const SUFFIX = ".result.json";

/** Adds or replaces one scenario in the folder, then writes the tables and the chart of all that it holds. */
export function saveResult(folder: string, result: Result): void {
  writeFileSync(join(folder, result.name + SUFFIX), `${JSON.stringify(result, null, 2)}\n`);
  const results = readdirSync(folder)
    .filter((file) => file.endsWith(SUFFIX))
    .sort()
    .map((file): Result => JSON.parse(readFileSync(join(folder, file), "utf8")));
  writeFileSync(join(folder, "results.md"), formatDocument(results));
  const chart = drawChart(results);
  if (chart) writeFileSync(join(folder, "performance.svg"), chart);
}
