import type { Scenario } from "../harness/scenario.ts";
import { DRAIN_NOTE, drained, drainer } from "../measure/backlog.ts";
import { contendersOf } from "../measure/contenders.ts";
import { millraceOnPgmq, pgmqLoop } from "../systems/pgmq.ts";

export const scenario: Scenario<"drained"> = {
  description: "one process works through a backlog in a pgmq queue",
  notes: [
    DRAIN_NOTE,
    "The loop takes turns to read and delete. Millrace overlaps the two, and reads up to 1,000 with a statement of its own.",
  ],
  count: 100_000,
  figures: { drained },
  contenders: contendersOf([millraceOnPgmq, pgmqLoop], drainer),
  targets: [{ contender: millraceOnPgmq.name, figure: "drained", is: "at least", value: 0.9, against: pgmqLoop.name }],
};
