import { setTimeout as sleep } from "node:timers/promises";
import { drizzle } from "drizzle-orm/postgres-js";
import { installPgmq, PgmqQueue } from "millrace/pgmq";
import type { Sql } from "postgres";
import { openPool } from "../harness/connect.ts";
import type { Payload } from "../harness/messages.ts";
import { untilStopped, work } from "./millrace.ts";
import { CONCURRENCY, type Handle, QUEUE, type System } from "./system.ts";

const BATCH_SIZE = 500;

export const millraceOnPgmq: System = {
  name: "Millrace, PgmqQueue",
  settings: `\`work()\` with \`concurrency: ${CONCURRENCY}\`, on postgres.js's default pool of 10`,
  storage: "pgmq",
  unfinished: `pgmq.q_${QUEUE}`,
  async open(url) {
    const sql = openPool(url);
    const db = drizzle(sql);
    await installPgmq(db);
    const queue = await PgmqQueue.create<Payload>(db, QUEUE);
    return {
      publish: (payload) => queue.publish(payload),
      publishBatch: (payloads) => queue.publishBatch(payloads),
      work: async (handle) => work(queue, handle),
      close: () => sql.end(),
    };
  },
};

async function readAndDelete(sql: Sql, handle: Handle, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const rows = await sql<{ msg_id: string; message: Payload }[]>`
      select msg_id, message from pgmq.read(${QUEUE}::text, 30, ${BATCH_SIZE}::int)`;
    for (const { message } of rows) handle(message);
    if (rows.length === 0) await sleep(100);
    else await sql`select count(*) from pgmq.delete(${QUEUE}::text, ${rows.map((row) => row.msg_id)}::bigint[])`;
  }
}

export const pgmqLoop: System = {
  ...millraceOnPgmq,
  name: "hand-written loop",
  settings: `\`pgmq.read\` of ${BATCH_SIZE}, the handler for each parsed payload, then one \`pgmq.delete\`, on postgres.js without Drizzle`,
  async open(url) {
    const client = await millraceOnPgmq.open(url);
    const sql = openPool(url);
    return {
      ...client,
      work: async (handle) => untilStopped((signal) => readAndDelete(sql, handle, signal)),
      close: () => Promise.all([client.close(), sql.end()]),
    };
  },
};
