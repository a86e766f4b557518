import { startPostgres } from "millrace/embedded";
import postgres from "postgres";
import { describeEnvironment, requireDurability } from "./environment.ts";
import { runIsolated } from "./isolated-run.ts";
import { readOptions } from "./options.ts";
import { formatFigures, formatNumber, formatResults } from "./report.ts";
import { type Figures, loadScenario } from "./scenario.ts";

const options = readOptions();
const server = await startPostgres({ backend: "embedded" });
const admin = postgres(server.url, { max: 1, onnotice: () => {} });

async function measure(name: string): Promise<void> {
  const scenario = await loadScenario(name);
  const count = options.count ?? scenario.count;
  console.log(`\n${name}: ${scenario.description}`);
  console.log(`Count: ${formatNumber(count)}${count === scenario.count ? "" : ", which is not the standard size"}\n`);

  const samples = new Map<string, Figures[]>(Object.keys(scenario.contenders).map((contender) => [contender, []]));
  const order = [...samples];
  for (let round = 1; round <= options.runs; round++) {
    for (const [contender, results] of order) {
      const figures = await runIsolated(admin, server.url, { scenario: name, contender, count });
      results.push(figures);
      console.log(`  run ${round} of ${options.runs}, ${contender}: ${formatFigures(scenario, figures)}`);
    }
    // Taking turns to go first spreads a drift in the machine's speed over everyone.
    order.push(...order.splice(0, 1));
  }
  console.log(`\n${formatResults(scenario, samples)}`);
}

try {
  await requireDurability(admin);
  console.log(await describeEnvironment(admin));
  for (const name of options.names) await measure(name);
} finally {
  await admin.end();
  await server.stop();
}
