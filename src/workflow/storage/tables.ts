import { sql } from "drizzle-orm";
import { bigint, boolean, index, integer, primaryKey, smallint, text, timestamp } from "drizzle-orm/pg-core";
import { jsonValue, millrace } from "../../db/namespace.js";

/** One row for each run of a workflow. */
export const workflowRuns = millrace.table(
  "wf_runs",
  {
    id: text("id").primaryKey(),
    name: text("name").notNull(),
    version: integer("version").notNull(),
    parentId: text("parent_id"),
    status: smallint("status").notNull(),
    /** From when a process should take it up. Null while it waits with no deadline. */
    dueAt: timestamp("due_at", { withTimezone: true }),
    waitingFor: text("waiting_for"),
    /** Whether news has come since it was last claimed. */
    woken: boolean("woken").notNull().default(false),
    cancelRequested: boolean("cancel_requested").notNull().default(false),
    /** Whether it has a step to compensate, or has started a task or a child. */
    needsUndo: boolean("needs_undo").notNull().default(false),
    /** How often it has been claimed since it last made progress. */
    attempt: integer("attempt").notNull().default(0),
    fence: integer("fence").notNull().default(0),
    leaseUntil: timestamp("lease_until", { withTimezone: true }),
    owner: text("owner"),
    createdAt: timestamp("created_at", { withTimezone: true }).notNull(),
    finishedAt: timestamp("finished_at", { withTimezone: true }),
    /** The OpenTelemetry context in which it was started. */
    trace: jsonValue("trace"),
    input: jsonValue("input"),
    result: jsonValue("result"),
    /** Set on an unfinished run while its steps are being undone. */
    error: text("error"),
  },
  (table) => [
    index("wf_runs_due").on(table.name, table.version, table.dueAt).where(sql`status < 4`),
    index("wf_runs_finished").on(table.finishedAt).where(sql`status >= 4 and parent_id is null`),
    index("wf_runs_children").on(table.parentId).where(sql`parent_id is not null`),
    index("wf_runs_created").on(table.createdAt),
    index("wf_runs_unsuccessful").on(table.createdAt).where(sql`status > 4`),
  ],
);

/** One row for each attempt at a step. A completed attempt is the step's checkpoint. */
export const workflowAttempts = millrace.table(
  "wf_attempts",
  {
    runId: text("run_id").notNull(),
    step: text("step").notNull(),
    attempt: integer("attempt").notNull(),
    status: smallint("status").notNull(),
    startedAt: timestamp("started_at", { withTimezone: true }).notNull(),
    finishedAt: timestamp("finished_at", { withTimezone: true }),
    /** When the next attempt is due, or when a wait ends. */
    retryAt: timestamp("retry_at", { withTimezone: true }),
    /** Whether its failure ends the step. */
    isFinal: boolean("is_final").notNull(),
    /** Whether a retry of the run has set it aside. */
    superseded: boolean("superseded").notNull().default(false),
    taskId: bigint("task_id", { mode: "bigint" }),
    result: jsonValue("result"),
    error: text("error"),
  },
  (table) => [primaryKey({ name: "wf_attempts_pkey", columns: [table.runId, table.step, table.attempt] })],
);

/** The signals sent to each run. */
export const workflowSignals = millrace.table(
  "wf_signals",
  {
    runId: text("run_id").notNull(),
    name: text("name").notNull(),
    sentAt: timestamp("sent_at", { withTimezone: true }).notNull(),
    value: jsonValue("value"),
  },
  (table) => [primaryKey({ name: "wf_signals_pkey", columns: [table.runId, table.name] })],
);

/** The row locks of `withRunLock`. A row lives only inside the transaction that holds it. */
export const workflowLocks = millrace.table("wf_locks", { runId: text("run_id").primaryKey() });

/** Names the `status` numbers of runs, attempts and tasks. */
export const workflowStatuses = millrace.table("wf_statuses", {
  id: smallint("id").primaryKey(),
  name: text("name").notNull(),
});
