import type { Sql } from "postgres";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { DRAIN_NOTE, drain, drained, templateOf } from "../measure/backlog.ts";
import { contendersOf } from "../measure/contenders.ts";
import { startHelper } from "../measure/helper-process.ts";
import { observe } from "../measure/observer.ts";
import { median } from "../measure/statistics.ts";
import { frontRunners } from "../systems/lineups.ts";
import type { System } from "../systems/system.ts";

const EACH_WAY_MS = 0.5;
const PROXY = new URL("../measure/delay-proxy.ts", import.meta.url);

type Name = "drained" | "bare round trip";

async function roundTripMs(sql: Sql): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < 50; round++) {
    const startedAt = performance.now();
    await sql`select 1`;
    times.push(performance.now() - startedAt);
  }
  return median(times);
}

async function drainThroughProxy(system: System, run: Run): Promise<Figures<Name>> {
  const delayed = new URL(run.url);
  const proxy = await startHelper<number>(PROXY, [delayed.port, String(EACH_WAY_MS)]);
  delayed.port = String(proxy.ready);
  const roundTrip = await observe(delayed.href, roundTripMs);
  // Only the contender goes through the proxy: the connection that stops the clock does not.
  const figures = await drain({ ...system, open: () => system.open(delayed.href) }, run);
  await proxy.stop();
  return { ...figures, "bare round trip": roundTrip };
}

export const scenario: Scenario<Name> = {
  description: `one process works through a backlog, through a proxy that adds at least ${2 * EACH_WAY_MS} ms to each round trip`,
  notes: [
    DRAIN_NOTE,
    `The proxy is a process on the same machine, and holds data for ${EACH_WAY_MS} ms each way. The bare round trip is \`select 1\` through it, which checks the proxy and not the contender.`,
  ],
  count: 100_000,
  figures: { drained, "bare round trip": { unit: "ms", better: "lower" } },
  contenders: contendersOf(frontRunners, (system) => ({
    template: templateOf(system),
    run: (run) => drainThroughProxy(system, run),
  })),
};
