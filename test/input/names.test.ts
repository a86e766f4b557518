import { randomBytes } from "node:crypto";
import fc from "fast-check";
import {
  defineQueues,
  queue as describeQueue,
  migrate,
  PgChangeStream,
  PgQueue,
  PgStepQueue,
  PostgresWorkflowStorage,
  publishTopic,
  workflow,
} from "millrace";
import * as pgmq from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { beforeAll, expect, it } from "vitest";
import { NEVER, openScheduler } from "../scheduler/setup.js";
import { collectingLogger } from "../support/logger.js";
import { uniqueName } from "../support/scene.js";
import { forSome, outcomeOf } from "./outcomes.js";

/** What means something to SQL, JSON, array literals, `format`, `String.replace`, patterns or paths. */
const PIECES = [
  ..."aZ7_-. ,;:'\"\\/%*#{}[]()\n\u0001é😀",
  "$$",
  "$1",
  "$&",
  "%s",
  "%I",
  "--",
  "NULL",
  "wf_",
  '"millrace"',
];
const anyName = fc.oneof(
  { weight: 4, arbitrary: fc.string({ unit: fc.constantFrom(...PIECES), minLength: 1, maxLength: 6 }) },
  { weight: 1, arbitrary: fc.stringMatching(/^[\w.-]{1,50}$/) },
);
const NO_NAMES = ["", "a\0", "\ud800", 7, "x".repeat(5_000_000)];
// The longest is random so that no index can compress it.
const EDGES = [
  "__proto__",
  "constructor",
  "NULL",
  " ",
  PIECES.join(""),
  "é".repeat(128),
  randomBytes(128).toString("hex"),
];

const EARLIEST = { offset: { type: "earliest" } };
const first = async (stream) => (await stream.take(1).toArray())[0];

postgresDescribe("any name", (pg) => {
  const logger = collectingLogger();
  let storage;
  beforeAll(async () => {
    storage = await PostgresWorkflowStorage.create({ db: pg.db, logger });
  });

  /** `use` checks that the name works. Only `open`, its first use, may refuse it. */
  function itWorksOrIsRefused(as, runs, open, use, edges = EDGES) {
    it(`works as ${as}, or is refused`, () => {
      const seen = new Map();
      async function accepts(name) {
        if (seen.has(name)) return seen.get(name);
        const { value, refusal } = await outcomeOf(() => open(name));
        if (!refusal) await use(value, name);
        expect(Boolean(refusal) || !NO_NAMES.includes(name)).toBe(true);
        seen.set(name, !refusal);
        return !refusal;
      }
      return forSome(anyName, runs, accepts, [...NO_NAMES, ...edges]);
    });
  }
  async function carries(queue, value) {
    await queue.publish(value);
    expect(await first(queue.subscribe())).toBe(value);
  }

  itWorksOrIsRefused(
    "a PgQueue's",
    15,
    (name) => PgQueue.create(pg.db, name),
    async (queue, name) => {
      await carries(queue, name);
      expect((await PgQueue.list(pg.db)).map((each) => each.name)).toContain(name);
      expect(await PgQueue.drop(pg.db, name)).toBe(true);
    },
  );

  itWorksOrIsRefused(
    "a PgmqQueue's",
    20,
    (name) => pgmq.PgmqQueue.create(pg.db, name, { maxAttempts: 1 }),
    async (queue, name) => {
      await queue.publish(name);
      await (await first(queue.subscribeAck())).reject();
      expect(await queue.requeueDead()).toBe(1);
      expect(await first(queue.subscribe())).toBe(name);
    },
    [...EDGES, "x".repeat(47), "-", "."],
  );

  itWorksOrIsRefused(
    "a registry's queue on pgmq",
    5,
    (name) =>
      defineQueues(typeof name === "string" ? { [name]: describeQueue({ backend: "pgmq" }) } : name).setup({
        db: pg.db,
      }),
    async (registry, name) => {
      expect(await registry.publish(name, 1)).toMatch(/^\d+$/);
      await registry.close();
    },
  );

  itWorksOrIsRefused(
    "a key",
    15,
    async (key) => {
      const queue = await PgQueue.create(pg.db, uniqueName());
      return { queue, id: await queue.publish(1, { idempotencyKey: key, orderKey: key }) };
    },
    async ({ queue, id }, key) => {
      expect(await queue.publish(1, { idempotencyKey: key, orderKey: key })).toBe(id);
      for (const options of [{ debounce: { key, waitMs: 60_000 } }, { throttle: { key, windowMs: 60_000 } }]) {
        expect(await queue.publish(2, options)).toBe(await queue.publish(3, options));
      }
      await queue.publish(4, { orderKey: key });
      expect(await queue.subscribe().take(3).toArray()).toEqual([1, 2, 4]);
    },
  );

  for (const [Kind, publish] of [
    [PgQueue, publishTopic],
    [pgmq.PgmqQueue, pgmq.publishTopic],
  ]) {
    itWorksOrIsRefused(
      `a routing key of a ${Kind.name}`,
      25,
      (key) => publish(pg.db, key, 0),
      async (_, key) => {
        const queue = await Kind.create(pg.db, uniqueName());
        await queue.bind(key);
        await publish(pg.db, key, 1);
        expect(await first(queue.subscribeAck())).toMatchObject({ value: 1, routingKey: key });
        expect(await queue.unbind(key)).toBe(true);
      },
      [...EDGES, "a..b", ".a", "x".repeat(255), Array(128).fill("a").join(".")],
    );

    itWorksOrIsRefused(
      `a pattern of a ${Kind.name}`,
      25,
      async (pattern) => {
        const queue = await Kind.create(pg.db, "bound");
        await queue.bind(pattern);
        return queue;
      },
      async (queue, pattern) => {
        await publish(pg.db, pattern.replace(/[*#]/g, "w"), pattern);
        expect(await first(queue.subscribe())).toBe(pattern);
        expect(await queue.unbind(pattern)).toBe(true);
      },
      [...EDGES, "#", "*.#", "a*", "##", Array(128).fill("#").join(".")],
    );
  }

  itWorksOrIsRefused(
    "a schedule's id",
    10,
    async (id) => {
      const scheduler = openScheduler(pg.db);
      await scheduler.register({ id, name: id, cron: NEVER });
      return scheduler;
    },
    async (scheduler, id) => {
      expect(await scheduler.get(id)).toMatchObject({ id, name: id });
      await scheduler.triggerNow(id);
      expect(await first(scheduler.stream(id))).toMatchObject({ scheduleId: id });
      expect(await scheduler.unregister(id)).toBe(true);
    },
  );

  itWorksOrIsRefused(
    "a channel and its consumer",
    10,
    (channel) => new PgChangeStream({ db: pg.db, channel, table: "watched" }),
    async (changes, consumer) => {
      await pg.sql`create table if not exists watched (name text)`;
      await changes.installTrigger();
      await pg.sql`insert into watched values (${consumer})`;
      expect(await first(changes.subscribe({ consumer, ...EARLIEST }))).toEqual({ name: consumer });
      expect(await changes.consumers()).toMatchObject([{ name: consumer }]);
      await changes.removeTrigger();
    },
  );

  itWorksOrIsRefused(
    "a workflow's name, id, step, branch and step queue",
    10,
    (name) => {
      const child = workflow({ name: "child", storage }).step("inner", () => "child");
      const flow = workflow({ name, storage }).step(name, () => name, { queue: name });
      return flow.parallel("p:", { [name]: child }).step("all:", ({ results }) => results);
    },
    async (flow, name) => {
      await using _worker = flow.work({ queues: [name] });
      await flow.start({ workflowId: name });
      expect(Object.entries(await flow.result(name)).sort()).toEqual(
        [
          [name, name],
          ["p:", { [name]: "child" }],
        ].sort(),
      );
      expect(await storage.listRuns({ name })).toMatchObject([{ workflowId: name }]);
      const [child] = await storage.listRuns({ parentId: name });
      expect(await storage.getRun(child.workflowId)).toEqual(child);
    },
  );

  itWorksOrIsRefused(
    "a signal's",
    10,
    (name) => workflow({ name: "signalled", storage }).waitForSignal(name),
    async (flow, name) => {
      const workflowId = uniqueName();
      await flow.start({ workflowId });
      await flow.signal(workflowId, name, name);
      expect(await flow.run({ workflowId })).toBe(name);
    },
  );

  itWorksOrIsRefused(
    "a step queue's namespace, worker and queue",
    15,
    (name) => new PgStepQueue({ db: pg.db, namespace: name, workerId: name }),
    async (steps, name) => {
      const task = { workflowId: name, stepName: name, queue: name };
      for (const fairness of ["strict-priority", "round-robin", "weighted"]) {
        await steps.enqueue(task);
        expect(await steps.claim({ queues: [name], fairness })).toMatchObject([task]);
      }
      expect(await steps.requeueStuck({ claimedBy: name })).toBe(3);
      expect(Object.keys(await steps.metrics())).toEqual([name]);
    },
  );

  async function runsIn(options) {
    const flow = workflow({ name: "flow", storage: await PostgresWorkflowStorage.create({ db: pg.db, ...options }) });
    expect(await flow.step("only", () => 1).run({ workflowId: "run" })).toBe(1);
  }

  itWorksOrIsRefused(
    "a schema",
    3,
    (schema) => migrate(pg.db, { schema }),
    async (_, schema) => {
      await carries(await PgQueue.create(pg.db, "jobs", { schema }), schema);
      await runsIn({ schema });
    },
    ['$& %I "wf_\\,\n$$', `${"é".repeat(31)}x`, "é".repeat(32), "information_schema"],
  );

  itWorksOrIsRefused(
    "a table prefix",
    5,
    (tablePrefix) => migrate(pg.db, { tablePrefix }),
    (_, tablePrefix) => runsIn({ tablePrefix }),
    ["7", "X".repeat(32), "X".repeat(33), "step_", "schedule_", "wf_wf_"],
  );
});
