import { eq } from "drizzle-orm";
import { InvalidArgumentError, PayloadError, PgStepQueue, PostgresWorkflowStorage, workflow } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { drivers } from "../support/drivers.js";
import { collectingLogger } from "../support/logger.js";
import { range, uniqueName } from "../support/scene.js";

const HOUR = 3_600_000;
const task = { workflowId: "w", stepName: "s" };
const queues = ["default"];
const counts = (some) => ({ pending: 0, running: 0, completed: 0, failed: 0, ...some });

postgresDescribe("PgStepQueue", (pg) => {
  describe.for(drivers)("on $name", (driver) => {
    let db;
    let close;
    beforeAll(() => {
      ({ db, close } = driver.connect(pg.url, { max: 4 }));
    });
    afterAll(() => close());

    const open = (options = {}) => new PgStepQueue({ db, namespace: uniqueName(), ...options });
    const beside = ({ namespace }, options = {}) => open({ namespace, ...options });
    const rowOf = async (id) => {
      const { schema } = PgStepQueue;
      return (
        await db
          .select()
          .from(schema)
          .where(eq(schema.id, BigInt(id)))
      )[0];
    };
    const age = (id, column) =>
      pg.sql`update millrace.step_tasks set ${pg.sql(column)} = now() - interval '2 hours' where id = ${id}`;
    async function claimed(steps) {
      await steps.enqueue(task);
      return (await steps.claim({ queues }))[0].taskId;
    }

    it("hands a task over as it was enqueued, with defaults, and only once", async () => {
      const steps = open();
      const full = {
        ...task,
        queue: 'a "b", {c}',
        input: { text: "\0 \ud800 é" },
        prevResults: { a: [1] },
        priority: 9,
      };
      const ids = [await steps.enqueue(task), await steps.enqueue(full)];

      expect(await steps.claim({ queues, limit: 0 })).toEqual([]);
      const common = (id) => ({ id, taskId: id, attempt: 1, createdAt: expect.any(Date) });
      expect(await steps.claim({ queues: [full.queue, "default", "default"], limit: 5 })).toEqual([
        { ...full, ...common(ids[1]) },
        { ...task, ...common(ids[0]), queue: "default", priority: 5, input: undefined, prevResults: {} },
      ]);
      expect(await steps.claim({ queues, limit: 5 })).toEqual([]);
    });

    it("enqueues with a transaction, or not at all", async () => {
      const steps = open();
      const undone = db.transaction(async (tx) => {
        await steps.enqueue({ ...task, tx });
        throw new Error("undo");
      });
      await expect(undone).rejects.toThrow("undo");
      const id = await db.transaction((tx) => steps.enqueue({ ...task, tx }));

      expect(await steps.claim({ queues, limit: 5 })).toMatchObject([{ id }]);
    });

    it.for(["strict-priority", "round-robin", "weighted"])("gives each task to one worker: %s", async (fairness) => {
      const steps = open();
      const ids = await Promise.all(
        range(200).map((n) =>
          steps.enqueue({ ...task, workflowId: `w${n % 7}`, queue: `q${n % 2}`, priority: n % 3, input: n }),
        ),
      );
      await steps.enqueue({ ...task, queue: "unserved" });
      const seen = [];
      await Promise.all(
        range(4).map(async () => {
          const worker = beside(steps);
          for (;;) {
            const tasks = await worker.claim({ queues: ["q0", "q1"], limit: 11, fairness });
            if (tasks.length === 0) return;
            expect(tasks.length).toBeLessThanOrEqual(11);
            seen.push(...tasks);
            expect(await Promise.all(tasks.map(({ taskId }) => worker.complete({ taskId })))).not.toContain(false);
          }
        }),
      );

      expect(seen.sort((a, b) => a.input - b.input).map(({ id }) => id)).toEqual(ids);
      const done = counts({ completed: 100 });
      expect(await steps.metrics()).toEqual({ q0: done, q1: done, unserved: counts({ pending: 1 }) });
    });

    it("records one outcome for a task, which the Drizzle table and the metrics show", async () => {
      const steps = open({ workerId: "me" });
      expect(await steps.metrics()).toEqual({});
      const [good, bad] = [await claimed(steps), await claimed(steps), await claimed(steps)];
      const pending = await steps.enqueue(task);

      // These share a commit, and are not in order of id.
      expect(
        await Promise.all([
          steps.complete({ taskId: pending }),
          steps.complete({ taskId: "999999999" }),
          steps.fail({ taskId: bad, error: new Error("no\0 luck \ud800"), durationMs: 3 }),
          steps.complete({ taskId: good, result: { ok: true }, durationMs: 1.5 }),
          steps.fail({ taskId: good, error: "late" }),
          steps.heartbeat({ taskId: bad }),
        ]),
      ).toEqual([false, false, true, true, false, false]);
      expect(await rowOf(good)).toMatchObject({ status: 4, result: { ok: true }, durationMs: 1.5, claimedBy: "me" });
      expect(await rowOf(bad)).toMatchObject({ status: 5, error: expect.stringContaining("luck"), durationMs: 3 });
      expect(await steps.metrics()).toEqual({ default: { pending: 1, running: 1, completed: 1, failed: 1 } });
    });

    it("requeues tasks by age, unless they had a heartbeat", async () => {
      const steps = open();
      const ids = [await claimed(steps), await claimed(steps), await claimed(steps)];
      await steps.complete({ taskId: ids[2] });
      for (const id of ids) await age(id, "heartbeat_at");
      expect(await steps.heartbeat({ taskId: ids[1] })).toBe(true);

      expect(await steps.requeueStuck({ staleTimeoutMs: HOUR })).toBe(1);
      expect(await steps.claim({ queues, limit: 5 })).toMatchObject([{ id: ids[0], attempt: 2 }]);
    });

    it("requeues tasks by worker, and by both", async () => {
      const steps = open({ workerId: "a" });
      const [old] = [await claimed(steps), await claimed(steps), await claimed(steps)];
      await age(old, "heartbeat_at");
      await age(await claimed(beside(steps)), "heartbeat_at");

      expect(await steps.requeueStuck({ claimedBy: "a", staleTimeoutMs: HOUR })).toBe(1);
      expect(await steps.requeueStuck({ claimedBy: "a" })).toBe(2);
      expect(await steps.metrics()).toEqual({ default: counts({ pending: 3, running: 1 }) });
    });

    it("lets a stale worker change nothing", async () => {
      const stale = open();
      const taskId = await claimed(stale);
      async function expectRefused(reference) {
        const before = await rowOf(taskId);
        expect(await stale.complete({ ...reference, result: 1 })).toBe(false);
        expect(await stale.fail({ ...reference, error: "no" })).toBe(false);
        expect(await stale.heartbeat(reference)).toBe(false);
        expect(await rowOf(taskId)).toEqual(before);
      }
      await stale.requeueStuck({ staleTimeoutMs: 0 });
      await expectRefused({ taskId });
      await beside(stale).claim({ queues });
      await expectRefused({ taskId });
      await stale.requeueStuck({ staleTimeoutMs: 0 });
      await stale.claim({ queues });
      await expectRefused({ taskId, attempt: 1 });
      expect(await stale.complete({ taskId, attempt: 3 })).toBe(true);
    });

    it("keeps namespaces apart", async () => {
      const [ours, theirs] = [open({ workerId: "same" }), open({ workerId: "same" })];
      const taskId = await claimed(ours);
      await ours.enqueue(task);

      for (const fairness of ["strict-priority", "round-robin", "weighted"])
        expect(await theirs.claim({ queues, fairness })).toEqual([]);
      expect(await theirs.complete({ taskId })).toBe(false);
      expect(await theirs.requeueStuck({ staleTimeoutMs: 0 })).toBe(0);
      expect(await theirs.metrics()).toEqual({});
    });

    it("deletes only its own tasks that finished before the retention", async () => {
      const [steps, other] = [open(), open()];
      const ids = [await claimed(steps), await claimed(steps), await claimed(steps), await claimed(other)];
      await steps.complete({ taskId: ids[0] });
      await steps.complete({ taskId: ids[1] });
      await other.complete({ taskId: ids[3] });
      await Promise.all([age(ids[0], "finished_at"), age(ids[2], "created_at"), age(ids[3], "finished_at")]);
      await beside(other).claim({ queues });
      await beside(steps, { retentionMs: HOUR }).claim({ queues });

      expect((await Promise.all(ids.map(rowOf))).map(Boolean)).toEqual([false, true, true, true]);
    });

    it("creates its table in an empty database, from several callers at once", async () => {
      const url = new URL(pg.url);
      const name = uniqueName("millrace_test");
      url.pathname = `/${name}`;
      await pg.sql.unsafe(`create database ${name}`);
      const empty = driver.connect(url.href, { max: 2 });
      onTestFinished(async () => {
        await empty.close();
        await pg.sql.unsafe(`drop database ${name} with (force)`);
      });
      const steps = open({ db: empty.db, logger: collectingLogger() });

      await expect(steps.enqueue(task)).rejects.toThrow(/migrate/);
      await Promise.all([steps.ensureTable(), steps.ensureTable()]);
      const taskId = await claimed(steps);
      await steps.ensureTable();
      expect(await steps.complete({ taskId })).toBe(true);
    });

    it("refuses bad input", async () => {
      const steps = open();
      for (const options of [{ db: undefined }, { workerId: "" }, { namespace: 1 }, { retentionMs: 0 }, { typo: 1 }])
        expect(() => open(options)).toThrow(InvalidArgumentError);
      for (const [method, options] of [
        ["enqueue", { stepName: "s" }],
        ["enqueue", { ...task, queue: "a\0" }],
        ["enqueue", { ...task, priority: 1001 }],
        ["enqueue", { ...task, prevResults: [] }],
        ["claim", { queues: [] }],
        ["claim", { queues, limit: -1 }],
        ["claim", { queues, fairness: "fair" }],
        ["complete", { taskId: "one" }],
        ["fail", { taskId: "1", error: "e", durationMs: Number.NaN }],
        ["heartbeat", {}],
        ["requeueStuck", {}],
      ])
        await expect(steps[method](options), JSON.stringify(options)).rejects.toThrow(InvalidArgumentError);
      await expect(steps.enqueue({ ...task, input: 1n })).rejects.toThrow(PayloadError);
      expect(await steps.metrics()).toEqual({});
    });

    it("lets a worker of one's own fail, and then complete, a workflow's queued step", async () => {
      const [id, queue] = [uniqueName(), uniqueName()];
      const storage = await PostgresWorkflowStorage.create({ db, defaultLockDurationMs: 5000 });
      const result = workflow({ name: id, storage })
        .step("first", ({ input }) => input + 1)
        .step("remote", () => "never", { queue, priority: 7, retry: { maxAttempts: 2, backoff: { initialMs: 1 } } })
        .step("last", ({ prev }) => `${prev}!`)
        .run({ workflowId: id, input: 1 });
      const steps = new PgStepQueue({ db });
      async function next() {
        await expect.poll(async () => (await steps.metrics())[queue]?.pending).toBe(1);
        return (await steps.claim({ queues: [queue] }))[0];
      }

      const first = await next();
      expect(first).toMatchObject({ workflowId: id, stepName: "remote", input: 1, priority: 7 });
      expect(first.prevResults).toEqual({ first: 2 });
      await steps.fail({ taskId: first.taskId, error: "not yet" });
      await steps.complete({ taskId: (await next()).taskId, result: "done" });
      expect(await result).toBe("done!");
    });
  });
});
