import fc from "fast-check";
import * as millrace from "millrace";
import { createDashboard } from "millrace/dashboard";
import { MemoryQueue } from "millrace/matchers";
import * as pgmq from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { beforeAll, describe, expect, it } from "vitest";
import { collectingLogger } from "../support/logger.js";
import { uniqueName } from "../support/scene.js";
import { outcomeOf, refusalOf } from "./outcomes.js";

const { PgChangeStream, PgQueue, PgStepQueue, PostgresWorkflowStorage, Stream, workflow } = millrace;
const noop = () => {};
const DAY = { from: new Date(0), to: new Date(86_400_000) };

/** Each entry point that takes options: a call, the options that it needs, and whether accepting them is harmless. */
function entryPoints(it) {
  const { db, queue, pgmqQueue, scheduler, changes, storage, steps, empty, flow, worker } = it;
  const onQueue = (name, queue) => ({
    [`${name}.publish`]: [(options) => queue().publish(1, options)],
    [`${name}.publishBatch`]: [(options) => queue().publishBatch([1], options)],
    [`${name}.subscribe`]: [(options) => queue().subscribe(options)],
    [`${name}.subscribeAck`]: [(options) => queue().subscribeAck(options)],
    [`${name}.work`]: [(options) => queue().work(noop, options).stop()],
    [`${name}.workBatch`]: [(options) => queue().workBatch(noop, options).stop()],
    [`${name}.list`]: [(options) => queue().list(options)],
    [`${name}.requeueDead`]: [(options) => queue().requeueDead(options)],
    [`${name}.replay`]: [(options) => queue().replay(options)],
  });
  const task = () => ({ taskId: "1" });
  return {
    migrate: [(options) => millrace.migrate(db, options)],
    health: [(options) => millrace.health(db, options), () => ({ notify: false })],
    prometheusMetrics: [(options) => millrace.prometheusMetrics(db, options)],
    "PgQueue.create": [(options) => PgQueue.create(db, "other", options)],
    "PgQueue.list (static)": [(options) => PgQueue.list(db, options)],
    "PgQueue.drop": [(options) => PgQueue.drop(db, "none", options)],
    "PgmqQueue.create": [(options) => pgmq.PgmqQueue.create(db, "other", options)],
    MemoryQueue: [(options) => new MemoryQueue("jobs", options)],
    "MemoryQueue.flush": [(options) => new MemoryQueue("jobs").flush(options)],
    ...onQueue("PgQueue", () => queue),
    ...onQueue("PgmqQueue", () => pgmqQueue),
    backoff: [(backoff) => new MemoryQueue("jobs", { backoff })],
    rateLimit: [(rateLimit) => PgQueue.create(db, "other", { rateLimit }), () => ({ max: 1, perMs: 1 })],
    debounce: [(debounce) => queue.publish(1, { debounce }), () => ({ key: "k", waitMs: 1 })],
    throttle: [(throttle) => queue.publish(1, { throttle }), () => ({ key: "k", windowMs: 1 })],
    "worker.stop": [(options) => worker.stop(options)],
    publishTopic: [(options) => millrace.publishTopic(db, "key", 1, options)],
    "pgmq's publishTopic": [(options) => pgmq.publishTopic(db, "key", 1, options)],
    "pgmq's send": [(message) => pgmq.send(db, "jobs", message), () => ({ data: 1 })],
    "pgmq's sendBatch": [(message) => pgmq.sendBatch(db, "jobs", [message]), () => ({ data: 1 })],
    "ReadMode.poll": [(options) => pgmq.ReadMode.poll(options), () => ({ vt: 1, qty: 1 })],
    enableNotifyInsert: [(options) => pgmq.enableNotifyInsert(db, "jobs", options)],
    queueEvents: [(options) => pgmq.queueEvents(db, options)],
    queueEventsSql: [(options) => pgmq.queueEventsSql(options)],
    removeQueueEvents: [(options) => pgmq.removeQueueEvents(db, options)],
    createDurableScheduler: [millrace.createDurableScheduler, () => ({ db })],
    "scheduler.register": [(options) => scheduler.register(options), () => ({ id: "other", intervalMs: 1000 })],
    "scheduler.backfill": [(options) => scheduler.backfill("daily", options), () => DAY],
    "scheduler.nextFireTimes": [(options) => scheduler.nextFireTimes("daily", 1, options)],
    "scheduler.history": [(options) => scheduler.history("daily", options)],
    "scheduler.stream": [(options) => scheduler.stream("daily", options)],
    PgChangeStream: [(options) => new PgChangeStream(options), () => ({ db, channel: "rows", table: "watched" })],
    "changes.installTrigger": [(options) => changes.installTrigger(options)],
    "changes.subscribe": [(options) => changes.subscribe(options)],
    "changes.events": [(options) => changes.events(options)],
    "changes.notify": [(options) => changes.notify(1, options)],
    "changes.backfill": [(options) => changes.backfill(options)],
    "PostgresWorkflowStorage.create": [(options) => PostgresWorkflowStorage.create(options), () => ({ db })],
    listRuns: [(options) => storage.listRuns(options)],
    workflow: [workflow, () => ({ name: "flow", storage })],
    step: [(options) => empty.step("one", noop, options)],
    retry: [(retry) => empty.step("one", noop, { retry })],
    transaction: [(options) => empty.transaction("one", noop, options)],
    parallel: [(options) => empty.parallel("one", { noop }, options)],
    forEach: [(options) => empty.forEach("one", noop, noop, options)],
    child: [(options) => empty.child("one", flow, noop, options)],
    waitForSignal: [(options) => empty.waitForSignal("one", options)],
    "workflow.run": [(options) => flow.run(options), () => ({ workflowId: uniqueName() })],
    "workflow.start": [(options) => flow.start(options), () => ({ workflowId: uniqueName() })],
    "workflow.result": [(options) => flow.result("done", options)],
    "workflow.retry": [(options) => flow.retry("done", options)],
    "workflow.work": [(options) => flow.work(options).stop()],
    trigger: [millrace.trigger, () => ({ workflow: flow, toInput: noop, toWorkflowId: noop })],
    PgStepQueue: [(options) => new PgStepQueue(options), () => ({ db })],
    "steps.enqueue": [(options) => steps.enqueue(options), () => ({ workflowId: "run", stepName: "one" })],
    "steps.claim": [(options) => steps.claim(options), () => ({ queues: ["default"] })],
    "steps.complete": [(options) => steps.complete(options), task],
    "steps.fail": [(options) => steps.fail(options), task],
    "steps.heartbeat": [(options) => steps.heartbeat(options), task],
    "steps.requeueStuck": [(options) => steps.requeueStuck(options), () => ({ claimedBy: "worker" })],
    "Stream.forEach": [(options) => Stream.from([1]).forEach(noop, options)],
    setup: [async (options) => (await millrace.defineQueues({}).setup(options)).close(), () => ({ db })],
    createDashboard: [createDashboard, () => ({ db, authorize: noop })],
  };
}

const EXTREMES = [0, 0.5, 1, 2 ** 31 - 1, 2 ** 31, 31_536_000_000, 31_536_000_000_000, Number.MAX_SAFE_INTEGER, 5e-324];
const DATES = [new Date("0001-01-01T00:00Z"), new Date("9999-12-31T23:59:59.999Z"), new Date(NaN), new Date(8.64e15)];
const ODDITIES = [
  null,
  1n,
  Symbol("s"),
  [],
  [null],
  new Array(3),
  {},
  Object.create(null),
  new Map(),
  "\0",
  { type: "position", value: Object.create(null) },
];
/** Good text in these selects tables or runs that do not exist. */
const SELECTORS = ["schema", "tablePrefix", "after"];

postgresDescribe("options", (pg) => {
  let calls;
  beforeAll(async () => {
    const shared = { db: pg.db, logger: collectingLogger() };
    const { db, logger } = shared;
    await pg.sql`create table watched (id integer primary key)`;
    const storage = await PostgresWorkflowStorage.create(shared);
    const empty = workflow({ name: "flow", storage });
    const it = {
      db,
      storage,
      empty,
      flow: empty.step("only", noop),
      queue: await PgQueue.create(db, "jobs", { logger }),
      pgmqQueue: await pgmq.PgmqQueue.create(db, "jobs", { logger }),
      scheduler: millrace.createDurableScheduler(shared),
      changes: new PgChangeStream({ ...shared, channel: "rows", table: "watched" }),
      steps: new PgStepQueue(shared),
      worker: new MemoryQueue("idle").work(noop),
    };
    await it.queue.bind("#");
    await it.pgmqQueue.bind("#");
    await it.scheduler.register({ id: "daily", cron: "@daily", startAt: new Date(0), endAt: DAY.to });
    await it.changes.installTrigger();
    await it.flow.run({ workflowId: "done" });
    calls = entryPoints(it);
    return () => it.worker.stop();
  });

  describe.each(Object.keys(entryPoints({})))("of %s", (entryPoint) => {
    const raw = (options) => calls[entryPoint][0](options);
    const call = (options) => raw({ ...calls[entryPoint][1]?.(), ...options });
    /** The error lists them, so an option that is added later is tested with no change here. */
    const optionNames = async () =>
      /The options are (.*)\.$/.exec(await refusalOf(() => call({ unheardOf: 1 })))[1].split(", ");

    it("are named when misspelt, or when a duration is negative or not finite", async () => {
      await call({});
      for (const name of await optionNames()) {
        for (const typo of [name.slice(1), name.toUpperCase()]) {
          expect(await refusalOf(() => call({ [typo]: 1 }))).toContain(`no option \`${typo}\``);
        }
        if (!/Ms$|Seconds$|^(delay|vt|timeout)$/.test(name)) continue;
        for (const bad of [-1, NaN, Infinity, -Infinity]) {
          expect(await refusalOf(() => call({ [name]: bad }))).toMatch(
            new RegExp(`\`${name}\` must be .*, not ${bad}\\.`),
          );
        }
      }
    });

    it("are not confused with one option that is passed bare", async () => {
      for (const bare of [
        5,
        "text",
        [],
        new Date(),
        AbortSignal.abort(),
        new Map([["delay", 1]]),
        Promise.resolve({}),
      ]) {
        await refusalOf(() => raw(bare));
      }
    });

    it("take any value, or refuse it by name", async () => {
      const drawn = fc.sample(fc.anything({ maxDepth: 1 }), { seed: 20261221, numRuns: 6 });
      // `partitioned` needs pg_partman, and has its own suite.
      for (const name of (await optionNames()).filter((each) => each !== "partitioned")) {
        for (const value of [...EXTREMES, ...DATES, ...ODDITIES, ...drawn]) {
          if (SELECTORS.includes(name) && typeof value === "string") continue;
          const { refusal } = await outcomeOf(() => call({ [name]: value })).catch((cause) => {
            throw new Error(`${name}: ${fc.stringify(value)}`, { cause });
          });
          if (refusal) expect(refusal.message).toContain(name);
        }
      }
    });
  });
});
