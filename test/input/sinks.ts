import { PgChangeStream, PgQueue, PgStepQueue, PostgresWorkflowStorage, publishTopic, workflow } from "millrace";
import * as pgmq from "millrace/pgmq";
import { createDurableScheduler } from "millrace/scheduler";
import { collectingLogger } from "../support/logger.js";
import { uniqueName } from "../support/scene.js";

const first = async (stream) => (await stream.take(1).toArray())[0];

async function openFlow(db) {
  const storage = await PostgresWorkflowStorage.create({ db, logger: collectingLogger() });
  return { storage, flow: workflow({ name: uniqueName(), storage }) };
}

const onQueue = (Kind, send) => async (db) => {
  const queue = await Kind.create(db, uniqueName());
  return async (value) => send(queue, value, db);
};
const asPayload = async (queue, value) => (await queue.get(await queue.publish(value))).value;
const asHeader = async (queue, value) =>
  (await queue.get(await queue.publish(0, { headers: { value: [value] } }))).headers.value[0];

const onSchedule = (fields, read) => async (db) => {
  const scheduler = createDurableScheduler({ db });
  return async (value) => {
    await scheduler.register({ id: "sink", cron: "@daily", ...fields([value]) });
    return read(await scheduler.get("sink"))[0];
  };
};

/**
 * Each place that takes a value. `open` gives a function that stores one and reads it back. Those marked `toJSON` take
 * a `Date` or the like as what its `toJSON` returns.
 */
export const sinks = [
  { name: "a PgQueue's payload", open: onQueue(PgQueue, asPayload) },
  { name: "a PgQueue's header", open: onQueue(PgQueue, asHeader) },
  { name: "a PgmqQueue's payload", open: onQueue(pgmq.PgmqQueue, asPayload) },
  { name: "a PgmqQueue's header", open: onQueue(pgmq.PgmqQueue, asHeader) },
  {
    name: "a topic's payload",
    open: onQueue(PgQueue, async (queue, value, db) => {
      await queue.bind(queue.name);
      const [{ id }] = await publishTopic(db, queue.name, value);
      return (await queue.get(id)).value;
    }),
  },
  {
    name: "pgmq's send",
    maxBytes: 64 * 1024 * 1024,
    open: onQueue(
      pgmq.PgmqQueue,
      async (queue, data, db) => (await queue.get(await pgmq.send(db, queue.name, { data }))).value,
    ),
  },
  {
    name: "a schedule's metadata",
    open: onSchedule(
      (list) => ({ metadata: { list } }),
      ({ metadata }) => metadata.list,
    ),
  },
  {
    name: "a schedule's payload",
    open: onSchedule(
      (payload) => ({ queue: "jobs", payload }),
      ({ payload }) => payload,
    ),
  },
  {
    name: "a change stream's notify",
    async open(db) {
      const changes = new PgChangeStream({ db, channel: uniqueName(), table: "unused" });
      return async (value) => {
        await changes.notify([value]);
        return (await first(changes.subscribe({ consumer: "reader", offset: { type: "earliest" } })))[0];
      };
    },
  },
  {
    name: "a workflow's input and result",
    toJSON: true,
    async open(db) {
      const echo = (await openFlow(db)).flow.step("echo", ({ input }) => input);
      return async (value) => {
        const run = { workflowId: uniqueName(), input: [value] };
        await echo.run(run);
        return (await echo.run(run))[0];
      };
    },
  },
  {
    name: "a signal's value",
    toJSON: true,
    async open(db) {
      const waiting = (await openFlow(db)).flow.waitForSignal("go");
      return async (value) => {
        const workflowId = uniqueName();
        await waiting.start({ workflowId });
        await waiting.signal(workflowId, "go", [value]);
        return (await waiting.run({ workflowId }))[0];
      };
    },
  },
  {
    name: "a step task's input",
    toJSON: true,
    async open(db) {
      const steps = new PgStepQueue({ db, namespace: uniqueName() });
      return async (value) => {
        await steps.enqueue({ workflowId: "run", stepName: "step", input: [value] });
        return (await steps.claim({ queues: ["default"] }))[0].input[0];
      };
    },
  },
];
