// Leaves work in every state in the database at DATABASE_URL, and exits as a crash would: with leases still held.
import { setTimeout as sleep } from "node:timers/promises";
import { drizzle } from "drizzle-orm/postgres-js";
import { migrate, PgQueue, publishTopic } from "millrace";
import { installPgmq } from "millrace/pgmq";
import { collectingLogger } from "../../support/logger.js";
import { HOUR_MS, openApplication } from "./application.js";

const STALLS = ["running:charge", "undoing:release", "shipping:ship"];
const stalled = new Set();

function stall(place) {
  stalled.add(place);
  return new Promise(() => {});
}

function visit(place) {
  if (place === "retrying:charge") throw new Error("Gateway busy");
  if (STALLS.includes(place)) return stall(place);
}

async function until(isSo) {
  while (!(await isSo())) await sleep(20);
}

const claim = (queue, count = 1) => queue.subscribeAck({ vtSeconds: 600 }).take(count).toArray();

async function seedStates(queue, options) {
  const settlements = {
    archived: (message) => message.ack(),
    dead: (message) => message.reject(new Error("No such address")),
    retrying: (message) => message.nack({ delayMs: HOUR_MS, error: new Error("Mailbox busy") }),
    leased: () => {},
  };
  for (const [state, settle] of Object.entries(settlements)) {
    await queue.publish(state, { headers: { state } });
    await settle((await claim(queue))[0]);
  }
  await queue.publish("pending", { headers: { state: "pending" }, maxAttempts: 2, ...options });
  await queue.publish("delayed", { headers: { state: "delayed" }, delay: 3600 });
}

async function seedQueues({ emails, events, ledger }) {
  await seedStates(events);
  await seedStates(emails, { priority: 5 });
  await emails.publish({ text: "naïve 🌊 \0 \\ '" }, { idempotencyKey: "once" });
  await emails.publish("debounced", { debounce: { key: "typing", waitMs: HOUR_MS } });
  await emails.publish("throttled", { throttle: { key: "alarm", windowMs: HOUR_MS } });
  await emails.pause();

  await PgQueue.create(db, "ledger", { concurrencyLimit: 3, rateLimit: { max: 100, perMs: HOUR_MS } });
  await ledger.bind("orders.#");
  for (const entry of ["a1", "a2", "a3", "b1"]) await ledger.publish(entry, { orderKey: entry[0] });
  await (await claim(ledger, 2))[1].ack();
  await publishTopic(db, "orders.created", "routed");
}

async function seedSchedules({ scheduler }) {
  const endAt = new Date(Date.now() + 3 * 24 * HOUR_MS);
  await scheduler.register({ id: "nightly", cron: "@daily", endAt, maxCatchUp: Infinity, metadata: { report: 1 } });
  async function trigger(id, times, definition = {}) {
    await scheduler.register({ id, intervalMs: HOUR_MS, ...definition });
    await scheduler.pause(id);
    for (let made = 0; made < times; made++) await scheduler.triggerNow(id);
  }
  for (const overlapPolicy of ["skip", "queue", "cancel"]) await trigger(overlapPolicy, 2, { overlapPolicy });
  await trigger("published", 1, { queue: "cleanup", payload: { task: "cleanup" } });
  for (const id of ["completed", "failed", "running"]) await trigger(id, 1);
  await scheduler.stream("completed").take(1).drain();
  await scheduler
    .stream("failed", { maxAttempts: 1 })
    .forEach(() => Promise.reject(new Error("Printer jammed")))
    .catch(() => {});
  void scheduler.stream("running").forEach(() => stall("tick"));
  await until(() => stalled.has("tick") && scheduler.isLeader());
}

async function seedChanges({ changes }) {
  await sql`create table items (id integer primary key, name text not null)`;
  await changes.installTrigger();
  await sql`insert into items values (1, 'bolt'), (2, 'nut'), (3, 'gear')`;
  await changes.subscribe({ consumer: "search" }).take(2).drain();
  await sql`update items set name = 'cog' where id = 3`;
  await sql`delete from items where id = 1`;
}

async function seedTasks({ tasks }) {
  const enqueue = (stepName) => tasks.enqueue({ workflowId: "video-7", stepName, queue: "gpu", input: { stepName } });
  async function start(stepName) {
    const taskId = await enqueue(stepName);
    await tasks.claim({ queues: ["gpu"] });
    return taskId;
  }
  await tasks.complete({ taskId: await start("completed"), result: { frames: 24 }, durationMs: 5 });
  await tasks.fail({ taskId: await start("failed"), error: "Out of memory" });
  await start("running");
  await enqueue("pending");
}

async function seedRuns({ storage, workflows: { payment, trial, approval, delivery, bundle } }) {
  const input = { cents: 100 };
  async function run(flow, workflowId, status, more = {}) {
    flow.run({ workflowId, input: { ...input, ...more } }).catch(() => {});
    await until(async () => (await storage.getRun(workflowId))?.status === status);
  }
  await run(payment, "completed", "completed");
  await run(payment, "failed", "failed", { declined: true });
  await run(payment, "running", "running");
  await run(payment, "undoing", "running", { declined: true });
  await run(payment, "retrying", "waiting");
  await payment.start({ workflowId: "pending", input });
  await run(trial, "sleeping", "waiting");
  await run(bundle, "parent", "waiting");
  await run(approval, "unapproved", "waiting");
  await approval.start({ workflowId: "approved", input });
  await approval.signal("approved", "approved", { by: "finance" });

  await run(delivery, "cancelled", "waiting");
  await delivery.cancel("cancelled");
  await until(async () => (await storage.getRun("cancelled")).status === "cancelled");
  await run(delivery, "shipping", "waiting");
  delivery.work({ queues: ["shipping"], runs: false, concurrency: 1 });
  await until(() => STALLS.every((place) => stalled.has(place)));
  await run(delivery, "queued", "waiting");
}

const db = drizzle(process.env.DATABASE_URL);
const sql = db.$client;
const logger = collectingLogger();
await migrate(db, { logger });
await installPgmq(db);
const application = await openApplication(db, visit, logger);
for (const seed of [seedQueues, seedSchedules, seedChanges, seedTasks, seedRuns]) await seed(application);
process.exit(0);
