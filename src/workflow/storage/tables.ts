import { integer, primaryKey, smallint, text, timestamp } from "drizzle-orm/pg-core";
import { jsonValue, millrace } from "../../db/namespace.js";

/** One row for each run of a workflow. */
export const workflowRuns = millrace.table("wf_runs", {
  id: text("id").primaryKey(),
  name: text("name").notNull(),
  version: integer("version").notNull(),
  status: smallint("status").notNull(),
  fence: integer("fence").notNull().default(0),
  leaseUntil: timestamp("lease_until", { withTimezone: true }),
  owner: text("owner"),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull(),
  finishedAt: timestamp("finished_at", { withTimezone: true }),
  input: jsonValue("input"),
  result: jsonValue("result"),
  error: text("error"),
});

/** One row for each attempt at a step. A completed attempt is the step's checkpoint. */
export const workflowAttempts = millrace.table(
  "wf_attempts",
  {
    runId: text("run_id").notNull(),
    step: text("step").notNull(),
    attempt: integer("attempt").notNull(),
    status: smallint("status").notNull(),
    startedAt: timestamp("started_at", { withTimezone: true }).notNull(),
    finishedAt: timestamp("finished_at", { withTimezone: true }).notNull(),
    retryAt: timestamp("retry_at", { withTimezone: true }),
    result: jsonValue("result"),
    error: text("error"),
  },
  (table) => [primaryKey({ name: "wf_attempts_pkey", columns: [table.runId, table.step, table.attempt] })],
);

/** Names the `status` numbers of runs and attempts. */
export const workflowStatuses = millrace.table("wf_statuses", {
  id: smallint("id").primaryKey(),
  name: text("name").notNull(),
});
