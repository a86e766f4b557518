import type { PostgresWorkflowStorage } from "millrace";
import type { PgmqQueue } from "millrace/pgmq";
import type { Order } from "./order.js";

/** Prints what the database holds on these orders, which includes the work of earlier runs of the job. */
export async function printSummary(
  storage: PostgresWorkflowStorage,
  queue: PgmqQueue<Order>,
  orders: Order[],
): Promise<void> {
  console.log("\nSummary, read back from the database");

  const ids = new Set(orders.map(({ id }) => id));
  let completed = 0;
  for (const id of ids) {
    const [run, history] = await Promise.all([storage.getRun(id), storage.getRunHistory(id)]);
    if (run?.status === "completed") completed++;
    const steps = history.map(({ step, attempt, status, error }) => {
      if (status === "failed") return `${step} failed (${error})`;
      return attempt > 1 ? `${step} on attempt ${attempt}` : step;
    });
    console.log(`  ${id} ${run?.status ?? "has no run"}: ${steps.join(", ")}`);
  }

  const { pending, processing, dead } = await queue.metrics();
  console.log(`  Workflows: ${completed} of ${ids.size} completed`);
  console.log(`  Queue: ${pending} pending, ${processing} processing, ${dead} dead`);
}
