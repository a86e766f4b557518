import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { DRAIN_NOTE, drained, templateOf } from "../measure/backlog.ts";
import { contendersOf } from "../measure/contenders.ts";
import { startHelper } from "../measure/helper-process.ts";
import { timeDrain } from "../measure/time-drain.ts";
import { frontRunners } from "../systems/lineups.ts";
import type { System } from "../systems/system.ts";

const PROCESSES = 4;
const WORKER = new URL("../measure/worker-process.ts", import.meta.url);

async function drainTogether({ name, unfinished }: System, run: Run): Promise<Figures<"drained">> {
  const workers = await Promise.all(Array.from({ length: PROCESSES }, () => startHelper(WORKER, [name, run.url])));
  return timeDrain(run, {
    unfinished,
    async start(handle) {
      for (const { child } of workers) {
        child.on("message", (indexes: number[]) => {
          for (const index of indexes) handle({ index });
        });
        child.send("start");
      }
      return { stop: () => Promise.all(workers.map((worker) => worker.stop())) };
    },
  });
}

export const scenario: Scenario<"drained"> = {
  description: `${PROCESSES} worker processes share one backlog`,
  notes: [DRAIN_NOTE, "Each process has the settings below. All are connected before any starts to work."],
  count: 100_000,
  figures: { drained },
  contenders: contendersOf(frontRunners, (system) => ({
    template: templateOf(system),
    run: (run) => drainTogether(system, run),
  })),
};
