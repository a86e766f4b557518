// The application whose database the dump holds. One release of Millrace starts its work, and a later one finishes it.
import {
  createDurableScheduler,
  type DrizzleDb,
  PermanentError,
  PgChangeStream,
  PgQueue,
  PgStepQueue,
  PostgresWorkflowStorage,
  workflow,
} from "millrace";
import { PgmqQueue } from "millrace/pgmq";

export const HOUR_MS = 3_600_000;

/** Longer than the dump will be kept, so that nothing in it is pruned. */
const retentionMs = 500 * 365 * 24 * HOUR_MS;

/** Called by every step, with `RUN:STEP`. */
type Visit = (place: string) => unknown;

export async function openApplication(db: DrizzleDb, visit: Visit, logger) {
  const storage = await PostgresWorkflowStorage.create({ db, logger, retentionMs, instanceId: "app-1" });
  const keep = { logger, ackMode: "archive", archiveRetentionMs: retentionMs } as const;
  return {
    emails: await PgQueue.create(db, "emails", { ...keep, idempotencyRetentionMs: retentionMs }),
    ledger: await PgQueue.create(db, "ledger", { logger }),
    cleanup: await PgQueue.create(db, "cleanup", { logger }),
    events: await PgmqQueue.create(db, "events", { ...keep, maxAttempts: 5 }),
    scheduler: createDurableScheduler({ db, logger, retentionMs }),
    changes: new PgChangeStream({
      db,
      logger,
      retentionMs,
      channel: "items",
      table: "items",
      operations: ["insert", "update", "delete"],
    }),
    tasks: new PgStepQueue({ db, logger, retentionMs, namespace: "video", workerId: "gpu-1" }),
    storage,
    workflows: defineWorkflows(storage, visit),
  };
}

function defineWorkflows(storage, visit: Visit) {
  const step = (name, result) => async (context) => {
    await visit(`${context.workflowId}:${name}`);
    return result(context);
  };
  const reserving = (name) =>
    workflow({ name, storage }).step(
      "reserve",
      step("reserve", ({ input }) => ({ cents: input.cents })),
      { compensate: step("release", () => null) },
    );
  const charge = step("charge", ({ input, prev }) => {
    if (input.declined) throw new PermanentError("Card declined");
    return `charged ${prev.cents}`;
  });
  const ship = step("ship", ({ results }) => `shipped ${results.reserve.cents}`);
  const backoff = { initialMs: HOUR_MS, jitter: 0 };
  const trial = reserving("trial").sleep("wait", HOUR_MS).step("charge", charge);
  return {
    payment: reserving("payment").step("charge", charge, { retry: { maxAttempts: 3, backoff } }),
    trial,
    approval: reserving("approval").waitForSignal("approved"),
    delivery: reserving("delivery").step("ship", ship, { queue: "shipping" }),
    bundle: reserving("bundle").child("trial", trial, ({ prev }) => ({ cents: prev.cents + 1 })),
  };
}
