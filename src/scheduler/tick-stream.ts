import { type Backoff, backoffRule } from "../common/backoff.js";
import { integer, type Rules } from "../common/options.js";
import type { Database } from "../db/database.js";
import { isTransient } from "../db/errors.js";
import { Consumer } from "../delivery/consumer.js";
import type { Lease } from "../delivery/lease.js";
import { type LeaseOptions, leaseRules } from "../delivery/lease-options.js";
import { whereOf } from "./definition.js";
import { type TickClaim, TickStore } from "./sql/tick-store.js";
import type { ScheduleTick } from "./types.js";

/** The options of `scheduler.stream`. */
export interface TickStreamOptions extends LeaseOptions {
  /** How often a tick is tried before it has failed. Default 10. */
  maxAttempts?: number;
  /** The wait before each retry. Default: 1 s, doubling up to an hour. */
  backoff?: Backoff;
}

export const tickStreamRules: Rules<TickStreamOptions> = {
  ...leaseRules,
  maxAttempts: integer(1),
  backoff: backoffRule,
};

/** Ticks are delivered by the same engine as messages. */
export function consumeTicks(
  db: Database,
  id: string | undefined,
  options: TickStreamOptions,
): Consumer<TickClaim, ScheduleTick> {
  const { vtSeconds = 30, maxAttempts = 10, backoff, signal } = options;
  return new Consumer(new TickStore(db, id), {
    where: id === undefined ? "Scheduler" : whereOf(id),
    logger: db.logger,
    leaseMs: vtSeconds * 1000,
    pollIntervalMs: 1000,
    maxAttempts,
    backoff,
    signal,
    isFatal: (error) => !isTransient(error),
    present: toTick,
  });
}

function toTick(lease: Lease<TickClaim>): ScheduleTick {
  const { scheduleId, scheduledAt, firedAt, kind, metadata } = lease.claim;
  const tick = {
    scheduleId,
    scheduledAt: new Date(scheduledAt),
    firedAt: new Date(firedAt),
    kind,
    metadata: metadata ?? undefined,
  };
  // Hidden, so that a tick can be stored whole as a workflow's input.
  return Object.defineProperty(tick as ScheduleTick, "signal", { get: () => lease.signal });
}
