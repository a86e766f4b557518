import { checkOptions, is, type Rules } from "../common/options.js";
import { hashedName } from "../db/sql.js";
import { Payloads } from "../queue/payloads.js";
import { toStored } from "../scheduler/definition.js";
import type { ScheduleDefinition } from "../scheduler/types.js";
import { optionsOf, payloadOf, type QueueDefinition } from "./definition.js";
import type { ScheduleTiming } from "./types.js";

/** A worker's `schedule`, with its type erased. */
export interface InlineSchedule extends ScheduleTiming {
  payload?: unknown;
}

// These only keep out other options: the scheduler has the rules for the values.
const rules: Rules<InlineSchedule> = {
  cron: is.anything,
  intervalMs: is.anything,
  timezone: is.anything,
  jitterMs: is.anything,
  startAt: is.anything,
  endAt: is.anything,
  payload: is.anything,
};

export function scheduleId(name: string): string {
  return is.name.test(`queue:${name}`) ? `queue:${name}` : `queue:${hashedName(name)}`;
}

/** With "skip", at most one tick waits while no instance relays them, so a worker that returns meets no flood. */
export function toDefinition(name: string, { payload: _, ...timing }: InlineSchedule): ScheduleDefinition {
  return { ...timing, id: scheduleId(name), overlapPolicy: "skip" };
}

/** Throws now what would otherwise fail at the first slot. */
export async function checkSchedule(name: string, queue: QueueDefinition, schedule: InlineSchedule): Promise<void> {
  const where = `Worker ${JSON.stringify(name)}, \`schedule\``;
  checkOptions(where, schedule, rules);
  toStored(toDefinition(name, schedule));
  await new Payloads(where, optionsOf(queue), queue.backend === "pgmq").encode(payloadOf(queue, schedule.payload));
}
