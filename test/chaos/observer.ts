import { createDurableScheduler, migrate } from "millrace";
import { type ConnectedDb, withConnection } from "../../src/testing/connect.js";
import { type Model, openModel, TABLES } from "./app/model.js";
import type { Evidence } from "./audit.js";
import { readLedger } from "./ledger.js";

/** Creates the application's tables, queues and trigger. */
export function install(url: string): Promise<void> {
  return withConnection(url, async (db) => {
    await migrate(db);
    await db.$client.unsafe(TABLES);
    await (await openModel(db)).changes.installTrigger();
  });
}

/** Has both schedules fire each second from `start`, up to `end` if given. */
export function schedule(url: string, start: number, end?: number): Promise<void> {
  const timing = { cron: "* * * * * *", maxCatchUp: Infinity, startAt: new Date(start), endAt: end && new Date(end) };
  return withConnection(url, async (db) => {
    await using scheduler = createDurableScheduler({ db });
    await scheduler.register({ id: "ticks", ...timing });
    await scheduler.register({ id: "messages", ...timing, queue: "cron", payload: {} });
  });
}

/** Each queue that still has work, and how much there is in all, by Millrace's own count. */
export async function backlog({ queues }: Model): Promise<{ left: string[]; count: number }> {
  const left: string[] = [];
  let count = 0;
  for (const [lane, queue] of Object.entries(queues)) {
    const { pending, processing } = await queue.metrics();
    count += pending + processing;
    if (pending + processing > 0) left.push(`${lane} has ${pending} pending and ${processing} processing`);
  }
  return { left, count };
}

export async function gather(db: ConnectedDb, { storage }: Model, folder: string, slots: string[]): Promise<Evidence> {
  const runs = new Map<string, string>();
  for (let page = await storage.listRuns({ limit: 1000 }); page.length > 0; ) {
    for (const { workflowId, status, error } of page) runs.set(workflowId, error ? `${status}: ${error}` : status);
    page = await storage.listRuns({ limit: 1000, after: page.at(-1).workflowId });
  }
  return {
    runs,
    slots,
    orders: await db.$client<Evidence["orders"]>`select id, version from orders`,
    effects: await db.$client<Evidence["effects"]>`select lane, id from effects order by position`,
    ledger: readLedger(folder),
  };
}
