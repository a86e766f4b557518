import { bullMqDefaults, bullMqTuned } from "./bullmq.ts";
import { graphileDefaults, graphileTuned } from "./graphile-worker.ts";
import { millrace } from "./millrace.ts";
import { pgBossDefaults, pgBossTuned } from "./pg-boss.ts";

export const rivals = [graphileTuned, graphileDefaults, pgBossTuned, pgBossDefaults, bullMqTuned, bullMqDefaults];

/** Only pg-boss is here twice, because its `notify` adds work to a publish. */
export const publishers = [millrace, graphileTuned, pgBossTuned, pgBossDefaults, bullMqDefaults];

/** Millrace, and the rival that drains fastest. */
export const frontRunners = [millrace, graphileTuned];
