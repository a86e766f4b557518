import { PgQueue } from "millrace";
import { PgmqQueue } from "millrace/pgmq";
import { hashedName } from "../../src/db/sql.js";

// What tests need to look behind each kind of queue. `rows` is a table with a condition that picks one queue.

export const tableKind = {
  name: "PgQueue",
  create: (db, name, options) => PgQueue.create(db, name, options),
  channel: (queue) => hashedName("millrace", "queue", queue.name),
  table: () => "millrace.queue_messages",
  rows: (queue) => `millrace.queue_messages where queue = '${queue.name}'`,
  columns: { id: "id", payload: "payload", dueAt: "due_at", leaseUntil: "lease_until" },
  skipWaits: (queue) =>
    `update millrace.queue_messages set due_at = least(due_at, now()), lease_until = lease_until - interval '1 day'
      where queue = '${queue.name}'`,
  lastErrors: (queue) =>
    `select last_error as error from millrace.queue_messages where queue = '${queue.name}' and dead_at is not null order by id`,
};

export const pgmqKind = {
  name: "PgmqQueue",
  create: (db, name, options) => PgmqQueue.create(db, name, options),
  channel: (queue) => hashedName("pgmq", `q_${queue.name}`),
  table: (queue) => `pgmq.q_${queue.name}`,
  rows: (queue) => `pgmq.q_${queue.name}`,
  columns: { id: "msg_id", payload: "message", dueAt: "vt", leaseUntil: "vt" },
  skipWaits: (queue) => `update pgmq.q_${queue.name} set vt = least(vt, now())`,
  lastErrors: (queue) =>
    `select headers ->> 'x-millrace-error' as error from pgmq.q_${queue.deadLetterQueue} order by msg_id`,
};
