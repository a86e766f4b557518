import { bullMqDefaults, bullMqTuned } from "./bullmq.ts";
import { graphileDefaults, graphileTuned } from "./graphile-worker.ts";
import { millrace, millraceOnPg } from "./millrace.ts";
import { pgBossDefaults, pgBossTuned } from "./pg-boss.ts";

export const rivals = [graphileTuned, graphileDefaults, pgBossTuned, pgBossDefaults, bullMqTuned, bullMqDefaults];

/** graphile-worker's tuning changes nothing but the pool of a publisher, so it is here once. */
export const publishers = [millrace, millraceOnPg, graphileTuned, pgBossTuned, pgBossDefaults, bullMqTuned];

/** Millrace, and the rivals that drain within a factor of ten of it. */
export const frontRunners = [millrace, graphileTuned, pgBossTuned];
