import { listQueues, PgmqQueue } from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { describeEachQueue, work } from "../../queue/each-queue.js";
import { boom, claimOne, errorOf, expectCounts, NO_BACKOFF, printed, take, untilCounts } from "../../queue/helpers.js";
import { pgmqKind } from "../../support/queue-kinds.js";
import { range } from "../../support/scene.js";
import { removePgmq } from "../functions/each-driver.js";

describeEachQueue(
  "what only PgmqQueue does, in a database that was never migrated",
  (t) => {
    it("can be created by many callers at once", async () => {
      const name = `${(await t.queue()).name}_raced`;
      const queues = await Promise.all(range(6).map(() => t.open(name, { maxAttempts: 3 })));
      await Promise.all(queues.map((queue, n) => queue.publish(n)));
      await expectCounts(queues[0], { pending: 6 });
    });

    it("creates an unlogged queue", async () => {
      const queue = await t.queue({ unlogged: true });
      expect(await listQueues(t.db)).toContainEqual(
        expect.objectContaining({ queueName: queue.name, isUnlogged: true }),
      );
      await queue.publish("quick");
      expect(await take(queue, 1)).toEqual(["quick"]);
      await errorOf("INVALID_ARGUMENT", () => t.queue({ unlogged: true, partitioned: true }));
    });

    it("retries without limit by default, and makes no dead-letter queue", async () => {
      const queue = await t.queue(NO_BACKOFF);
      await queue.publish("stubborn");
      work(queue, ({ attempt }) => attempt < 13 && boom());
      await untilCounts(queue, { completed: 1 });
      expect(t.logged).toHaveLength(12);
      expect((await listQueues(t.db)).map(({ queueName }) => queueName)).not.toContain(queue.deadLetterQueue);
    });

    it("delivers due messages in publish order whatever their due times, as pgmq reads them", async () => {
      const queue = await t.queue();
      await queue.publish("first");
      await queue.publish("long overdue", { delay: new Date(0) });
      expect(await take(queue, 2)).toEqual(["first", "long overdue"]);
    });

    it("refuses a priority, and points to PgQueue", async () => {
      const queue = await t.queue();
      expect((await errorOf("INVALID_ARGUMENT", () => queue.publish(1, { priority: 1 }))).message).toContain("PgQueue");
    });

    it("refuses NUL and lone surrogates with their path", async () => {
      const queue = await t.queue();
      for (const text of ["hunter2\0", "hunter2\ud800"]) {
        const error = await errorOf("INVALID_PAYLOAD", () => queue.publish({ list: [text] }));
        expect(error.message).toMatch(/\$\.list\[0\].*jsonb/);
        expect(printed(error)).not.toContain("hunter2");
        await errorOf("INVALID_PAYLOAD", () => queue.publish({ [text]: 1 }));
        await errorOf("INVALID_PAYLOAD", () => queue.publish(1, { headers: { text } }));
      }
      await expectCounts(queue, {});
    });

    it("takes hyphens, dots, capitals and 47 characters in a name", async () => {
      const names = ["with-hyphen", "with.dot", "MixedCase", "1", "select", `${"x".repeat(46)}a`, `${"x".repeat(46)}b`];
      const queues = await Promise.all(names.map((name) => t.open(name)));
      expect(new Set(queues.map((queue) => queue.deadLetterQueue)).size).toBe(names.length);
      for (const queue of queues) {
        await queue.publish(queue.name);
        await (await claimOne(queue)).reject();
        expect(await queue.requeueDead()).toBe(1);
        expect(await take(queue, 1, { ackMode: "archive" })).toEqual([queue.name]);
      }
    });

    it("treats names that differ in case as one queue", async () => {
      const lower = await t.queue();
      const upper = await t.open(lower.name.toUpperCase());
      await lower.publishBatch(["done", "dead"]);
      await take(upper, 1);
      await (await claimOne(upper)).reject();
      await expectCounts(lower, { completed: 1, dead: 1 });
    });

    it("refuses a name that pgmq cannot use", async () => {
      for (const name of ["x".repeat(48), "a'; drop table x", 'a"b', "a--b", "a b", "a$b", "é"]) {
        expect((await errorOf("INVALID_ARGUMENT", () => t.open(name))).message).toContain("47");
      }
    });

    it("accepts `schema`, and stays in pgmq's", async () => {
      const queue = await t.queue({ schema: "elsewhere" });
      await queue.publish("here");
      expect(await take(await t.open(queue.name), 1)).toEqual(["here"]);
    });
  },
  { kinds: [pgmqKind], prepare: (sql) => sql`drop schema millrace cascade` },
);

postgresDescribe("PgmqQueue without pgmq", (pg) => {
  it("says to call installPgmq", async () => {
    await removePgmq(pg.sql);
    const { message } = await errorOf("PGMQ_NOT_INSTALLED", () => PgmqQueue.create(pg.db, "jobs"));
    expect(message).toContain("installPgmq");
  });
});
