import { InvalidArgumentError } from "../common/errors.js";
import { toJson } from "../common/json.js";
import {
  check,
  checkOptions,
  either,
  integer,
  is,
  MAX_DURATION_MS,
  oneOf,
  type Rules,
  rule,
} from "../common/options.js";
import { Slots, type Timing } from "./time/slots.js";
import { timezoneRule } from "./time/zone.js";
import type { OverlapPolicy, ScheduleDefinition } from "./types.js";

/** A definition with its defaults filled in, as it is stored. JSON values are text. */
export interface StoredDefinition extends Omit<Timing, "definedAt"> {
  name: string;
  maxCatchUp: number | null;
  overlapPolicy: OverlapPolicy;
  jitterMs: number;
  metadata: string | null;
  queue: string | null;
  payload: string | null;
}

const rules: Rules<ScheduleDefinition> = {
  id: is.name,
  name: is.name,
  cron: rule("a cron expression of at most 1000 characters", (v) => typeof v === "string" && v.length <= 1000),
  intervalMs: integer(1, MAX_DURATION_MS),
  timezone: rule("the name of a time zone", (v) => typeof v === "string" && v.length <= 256),
  maxCatchUp: either(
    integer(0),
    rule("Infinity", (v) => v === Infinity),
  ),
  overlapPolicy: oneOf("allow", "skip", "queue", "cancel"),
  jitterMs: is.ms,
  startAt: is.date,
  endAt: is.date,
  metadata: is.object,
  queue: is.name,
  payload: is.anything,
};

export function whereOf(id: string): string {
  return `Schedule ${JSON.stringify(id)}`;
}

/** Checks a definition whole, so that nothing is stored that could not fire. */
export function toStored(definition: ScheduleDefinition): StoredDefinition {
  check("register", "definition", definition, is.object);
  check("register", "id", definition.id, is.name);
  const where = whereOf(definition.id);
  checkOptions(where, definition, rules);
  const { id, cron, intervalMs, startAt, endAt, queue, payload, metadata } = definition;
  const { name = id, timezone = "UTC", maxCatchUp = 1, overlapPolicy = "allow", jitterMs = 0 } = definition;
  const refuse = (problem: string): never => {
    throw new InvalidArgumentError(`${where}: ${problem}.`);
  };
  const json = (option: string, value: unknown): string => toJson(`${where}, \`${option}\``, value);

  if ((cron === undefined) === (intervalMs === undefined)) refuse("give exactly one of `cron` and `intervalMs`");
  if (!timezoneRule.test(timezone)) {
    refuse(`the time zone ${JSON.stringify(timezone)} is unknown. \`timezone\` must be ${timezoneRule.expected}`);
  }
  if (startAt && endAt && endAt < startAt) refuse("`endAt` is before `startAt`");
  if (payload !== undefined && queue === undefined) refuse("`payload` needs a `queue`; a tick carries `metadata`");
  if (queue !== undefined && (overlapPolicy === "queue" || overlapPolicy === "cancel")) {
    refuse('with `queue`, `overlapPolicy` must be "allow" or "skip"; for the others, stream the ticks');
  }
  const stored: StoredDefinition = {
    id,
    name,
    cron: cron ?? null,
    timezone,
    intervalMs: intervalMs ?? null,
    startAt: startAt?.getTime() ?? null,
    endAt: endAt?.getTime() ?? null,
    maxCatchUp: maxCatchUp === Infinity ? null : maxCatchUp,
    overlapPolicy,
    jitterMs: Math.ceil(jitterMs),
    metadata: metadata ? json("metadata", metadata) : null,
    queue: queue ?? null,
    payload: queue === undefined ? null : json("payload", payload ?? null),
  };
  try {
    new Slots({ ...stored, definedAt: 0 });
  } catch (error) {
    refuse(`the cron expression ${JSON.stringify(cron)} cannot be used: ${(error as Error).message}`);
  }
  return stored;
}
