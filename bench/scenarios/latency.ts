import { setTimeout as sleep } from "node:timers/promises";
import { payloadAt } from "../harness/messages.ts";
import { BEST_RIVAL, type Figures, type Run, type Scenario } from "../harness/scenario.ts";
import { contendersOf, withClient } from "../measure/contenders.ts";
import { median, percentile } from "../measure/statistics.ts";
import { rivals } from "../systems/lineups.ts";
import { millrace } from "../systems/millrace.ts";
import { pgBossDefaults } from "../systems/pg-boss.ts";
import type { Client, System } from "../systems/system.ts";

const WARM_UP = 30;
/** Long enough for the last acknowledgement to commit, and varied so that no poll falls into step with it. */
const pauseMs = (index: number): number => 7 + (index % 7);

type Name = "median" | "p99";

async function sample(producer: Client, consumer: Client, count: number): Promise<number[]> {
  let onArrival = (_index: number): void => {};
  const worker = await consumer.work(({ index }) => onArrival(index));
  const times: number[] = [];
  for (let index = 0; index < WARM_UP + count; index++) {
    await sleep(pauseMs(index));
    const arrived = new Promise<number>((resolve) => {
      onArrival = (seen) => seen === index && resolve(performance.now());
    });
    const startedAt = performance.now();
    const [arrivedAt] = await Promise.all([arrived, producer.publish(payloadAt(index))]);
    times.push(arrivedAt - startedAt);
  }
  await worker.stop();
  return times.slice(WARM_UP);
}

async function latency(system: System, { url, count }: Run): Promise<Figures<Name>> {
  const times = await withClient(system, url, (producer) =>
    withClient(system, url, (consumer) => sample(producer, consumer, count)),
  );
  return { median: median(times), p99: percentile(times, 99) };
}

const figure = { unit: "ms", better: "lower" } as const;
const systems = [millrace, ...rivals.filter((system) => system !== pgBossDefaults)];

export const scenario: Scenario<Name> = {
  description:
    "from the call of publish to the call of an idle worker's handler, through separate pools in one process",
  notes: [
    `Each message follows a pause of 7 to 13 ms, and ${WARM_UP} go first as a warm-up.`,
    "pg-boss on its defaults is left out: it polls every 2 s, so one run would take over 10 minutes.",
  ],
  count: 300,
  figures: { median: { ...figure, headline: "Publish to handler when idle, median" }, p99: figure },
  contenders: contendersOf(systems, (system) => ({ run: (run) => latency(system, run) })),
  targets: [
    { contender: millrace.name, figure: "median", is: "at most", value: 1, against: BEST_RIVAL },
    { contender: millrace.name, figure: "p99", is: "at most", value: 1, against: BEST_RIVAL },
  ],
};
