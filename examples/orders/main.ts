// Streams the orders of a JSON Lines file through a queue into a durable workflow: `npm start -- [FILE]`.
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { drizzle } from "drizzle-orm/postgres-js";
import { type DrizzleDb, migrate, PostgresWorkflowStorage, trigger, workflow } from "millrace";
import { startPostgres } from "millrace/embedded";
import { installPgmq, PgmqQueue } from "millrace/pgmq";
import postgres from "postgres";
import { Order } from "./order.js";
import { printSummary } from "./print-summary.js";
import { readJsonLines } from "./read-json-lines.js";

async function fulfilOrders(db: DrizzleDb, orders: Order[]): Promise<void> {
  await migrate(db);
  await installPgmq(db);
  const queue = await PgmqQueue.create(db, "orders", { validate: Order });
  const storage = await PostgresWorkflowStorage.create({ db });

  const fulfil = workflow<Order>({ name: "fulfil", storage })
    .step("reserve", ({ input }) => ({ reservation: `R-${input.id}` }))
    .step(
      "charge",
      ({ input, attempt }) => {
        // A staged outage. The retry starts here, because "reserve" has its checkpoint.
        if (input.id === orders[0]?.id && attempt === 1) throw new Error("The payment gateway timed out");
        return { cents: input.cents };
      },
      { retry: { maxAttempts: 3, backoff: { initialMs: 100 } } },
    )
    .step("ship", ({ input, prev, results }) => {
      console.log(`Shipping ${input.item} to ${input.customer}`);
      return { reservation: results.reserve.reservation, paidCents: prev.cents };
    });

  await queue.publishBatch(orders);
  console.log(`Orders published: ${orders.length}`);

  // A service would go on listening. This job ends once the queue is empty.
  const empty = new AbortController();
  async function stopWhenEmpty(): Promise<void> {
    while (await queue.metrics().then(({ pending, processing }) => pending + processing > 0)) await sleep(100);
    empty.abort();
  }

  // One id is one run, so an order that arrives twice is charged once.
  const consuming = queue
    .subscribe({ signal: empty.signal })
    .through(trigger({ workflow: fulfil, toInput: (order) => order, toWorkflowId: ({ id }) => id, concurrency: 8 }))
    .forEach(({ workflowId, status, error }) => {
      console.log(`${workflowId} ${status}${error ? `: ${error}` : ""}`);
    });

  await Promise.all([consuming, stopWhenEmpty()]);
  await printSummary(storage, queue, orders);
}

async function main(file = fileURLToPath(new URL("orders.jsonl", import.meta.url))): Promise<void> {
  // npm runs a script in the package's folder, and keeps the caller's in INIT_CWD.
  const orders = await readJsonLines(resolve(process.env.INIT_CWD ?? ".", file), Order);

  const url = process.env.DATABASE_URL;
  const server = url ? { url, stop: async () => {} } : await startPostgres();
  const sql = postgres(server.url, { onnotice: () => {} });
  try {
    await fulfilOrders(drizzle({ client: sql }), orders);
  } finally {
    await sql.end();
    await server.stop();
  }
}

await main(process.argv[2]).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
