import { sql } from "drizzle-orm";
import { bigint, index, integer, primaryKey, text, timestamp } from "drizzle-orm/pg-core";
import { jsonValue, millrace } from "../../db/namespace.js";

/** The waiting, running and dead messages of every `PgQueue`. An acknowledged message is deleted. */
export const queueMessages = millrace.table(
  "queue_messages",
  {
    id: bigint("id", { mode: "bigint" }).generatedAlwaysAsIdentity(),
    dueAt: timestamp("due_at", { withTimezone: true }).notNull(),
    enqueuedAt: timestamp("enqueued_at", { withTimezone: true }).notNull().default(sql`statement_timestamp()`),
    // A claim sets `lease_until`, `fence` and `attempt`. No index may mention them.
    leaseUntil: timestamp("lease_until", { withTimezone: true }),
    deadAt: timestamp("dead_at", { withTimezone: true }),
    fence: integer("fence").notNull().default(0),
    attempt: integer("attempt").notNull().default(0),
    /** The last attempt that reported a failure. Those after it ended with a lapsed lease. */
    failedAttempt: integer("failed_attempt").notNull().default(0),
    priority: integer("priority").notNull().default(0),
    /** The size of the payload and headers, so that a claim can bound its answer without reading them. */
    bytes: integer("bytes").notNull(),
    queue: text("queue").notNull(),
    payload: jsonValue("payload").notNull(),
    headers: jsonValue("headers"),
    lastError: text("last_error"),
  },
  (table) => [
    primaryKey({ name: "queue_messages_pkey", columns: [table.queue, table.id] }),
    index("queue_messages_order").on(table.queue, table.priority, table.dueAt, table.id).where(sql`dead_at is null`),
  ],
);

/** How many messages each queue has completed: the sum of its rows. */
export const queueCompletions = millrace.table(
  "queue_completions",
  {
    id: bigint("id", { mode: "bigint" }).generatedAlwaysAsIdentity(),
    count: bigint("count", { mode: "number" }).notNull(),
    queue: text("queue").notNull(),
  },
  (table) => [primaryKey({ name: "queue_completions_pkey", columns: [table.queue, table.id] })],
);
