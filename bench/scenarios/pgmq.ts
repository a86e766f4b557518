import type { Scenario } from "../harness/scenario.ts";
import { DRAIN_NOTE, drained, drainer } from "../measure/backlog.ts";
import { contendersOf } from "../measure/contenders.ts";
import { millraceOnPgmq, pgmqLoop } from "../systems/pgmq.ts";

export const scenario: Scenario<"drained"> = {
  description: "one process works through a backlog in a pgmq queue",
  notes: [DRAIN_NOTE],
  count: 100_000,
  figures: { drained },
  contenders: contendersOf([millraceOnPgmq, pgmqLoop], drainer),
  targets: [{ contender: millraceOnPgmq.name, figure: "drained", is: "at least", value: 0.9, against: pgmqLoop.name }],
};
