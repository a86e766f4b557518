import { payloadBatches } from "../harness/messages.ts";
import type { Scenario } from "../harness/scenario.ts";
import { type Backlog, DRAIN_NOTE, drained, drainer } from "../measure/backlog.ts";
import { contendersOf } from "../measure/contenders.ts";
import { frontRunners } from "../systems/lineups.ts";

const PRIORITIES = 5;
const IN_A_ROW = 100;

const mixed: Backlog = {
  name: "mixed priorities",
  async publish(client, count) {
    let turn = 0;
    for (const batch of payloadBatches(count, IN_A_ROW)) await client.publishBatch(batch, turn++ % PRIORITIES);
  },
};

export const scenario: Scenario<"drained"> = {
  description: `one process works through a backlog of ${PRIORITIES} priorities, published in turns of ${IN_A_ROW} messages`,
  notes: [DRAIN_NOTE],
  count: 100_000,
  figures: { drained },
  contenders: contendersOf(frontRunners, (system) => drainer(system, mixed)),
};
