// The process of one run: it takes a task from the harness, and answers with the figures.
import { once } from "node:events";
import type { Task } from "./isolated-run.ts";
import { loadScenario, type Run } from "./scenario.ts";

const [{ scenario, contender: name, step, url, count }] = (await once(process, "message")) as [Task & Run];
process.once("disconnect", () => process.exit(1));

const contender = (await loadScenario(scenario)).contenders[name];
if (!contender) throw new Error(`${scenario} has no contender "${name}".`);

if (step === "fill") await contender.template?.fill({ url, count });
const figures = step === "run" ? await contender.run({ url, count }) : {};

// Exiting outright keeps a contender's idle connections from delaying the next run.
process.send?.(figures, () => process.exit(0));
