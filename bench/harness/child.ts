// The process of one run: it takes a task from the harness, and answers with the figures.
import { once } from "node:events";
import type { Task } from "./isolated-run.ts";
import { loadScenario, type Run } from "./scenario.ts";

const [{ scenario, contender, url, count }] = (await once(process, "message")) as [Task & Run];
process.once("disconnect", () => process.exit(1));

const run = (await loadScenario(scenario)).contenders[contender];
if (!run) throw new Error(`${scenario} has no contender "${contender}".`);

// Exiting outright keeps a contender's idle connections from delaying the next run.
process.send?.(await run({ url, count }), () => process.exit(0));
