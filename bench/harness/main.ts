import { mkdirSync } from "node:fs";
import { startPostgres } from "millrace/embedded";
import postgres from "postgres";
import { formatCount, formatFigures } from "../report/format.ts";
import type { Result } from "../report/result.ts";
import { saveResult } from "../report/save.ts";
import { formatResult } from "../report/tables.ts";
import { describeEnvironment, requireDurability } from "./environment.ts";
import { isolatedRunner } from "./isolated-run.ts";
import { readOptions } from "./options.ts";
import { type Figures, loadScenario } from "./scenario.ts";

const options = readOptions();
if (options.out) mkdirSync(options.out, { recursive: true });
const server = await startPostgres({ backend: "embedded" });
const admin = postgres(server.url, { max: 1, onnotice: () => {} });
const runIsolated = isolatedRunner(admin, server.url);

async function measure(name: string, environment: string): Promise<Result> {
  const { contenders, count: standardCount, ...scenario } = await loadScenario(name);
  const count = options.count ?? standardCount;
  console.log(`\n${name}: ${scenario.description}\n${formatCount({ count, standardCount })}\n`);

  const entries = Object.entries(contenders).map(([name, { settings }]) => ({ name, settings, runs: [] as Figures[] }));
  const order = [...entries];
  for (let round = 1; round <= options.runs; round++) {
    for (const { name: contender, runs } of order) {
      const figures = await runIsolated({ scenario: name, contender, count }, contenders[contender]?.template?.key);
      const missing = Object.keys(scenario.figures).find((figure) => !Number.isFinite(figures[figure]));
      if (missing) throw new Error(`${name}: ${contender} gave no number for "${missing}".`);
      runs.push(figures);
      console.log(`  run ${round} of ${options.runs}, ${contender}: ${formatFigures(scenario.figures, figures)}`);
    }
    // Taking turns to go first spreads a drift in the machine's speed over everyone.
    order.push(...order.splice(0, 1));
  }
  return { ...scenario, name, environment, count, standardCount, contenders: entries };
}

try {
  await requireDurability(admin);
  const environment = await describeEnvironment(admin);
  console.log(environment);
  for (const name of options.names) {
    const result = await measure(name, environment);
    if (options.out) saveResult(options.out, result);
    console.log(`\n${formatResult(result)}`);
  }
} finally {
  await admin.end();
  await server.stop();
}
