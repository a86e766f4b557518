import * as pgmq from "millrace/pgmq";
import { expect, it } from "vitest";
import { describeEachDriver } from "./each-driver.js";

describeEachDriver("pgmq queues", (t) => {
  it("creates, lists and drops queues", async () => {
    await pgmq.createNonPartitionedQueue(t.db, "a-b.c");
    await pgmq.createUnloggedQueue(t.db, "x".repeat(47));
    expect(await pgmq.listQueues(t.db)).toEqual([
      { queueName: "a-b.c", isPartitioned: false, isUnlogged: false, createdAt: expect.any(Date) },
      { queueName: "x".repeat(47), isPartitioned: false, isUnlogged: true, createdAt: expect.any(Date) },
    ]);
    expect(await pgmq.metricsAll(t.db)).toMatchObject([{ queueName: "a-b.c" }, { queueLength: 0 }]);
    expect([await pgmq.dropQueue(t.db, "a-b.c"), await pgmq.dropQueue(t.db, "a-b.c")]).toEqual([true, false]);
  });

  it("treats names that differ in case as one queue, even when both are created at once", async () => {
    const listed = async () => (await pgmq.listQueues(t.db)).filter(({ queueName }) => /mixed/i.test(queueName));
    await Promise.all(["Mixed", "mixed", "MIXED", "Mixed"].map((name) => pgmq.createQueue(t.db, name)));
    expect(await listed()).toHaveLength(1);
    expect(await pgmq.dropQueue(t.db, "mIxEd")).toBe(true);
    expect(await listed()).toEqual([]);
  });

  it("does not wait for a producer's open transaction when the queue exists", async () => {
    const name = await t.queue();
    await t.db.transaction(async (tx) => {
      await pgmq.send(tx, name, { data: 1 });
      await pgmq.createQueue(t.db, name);
    });
    expect(await pgmq.pop(t.db, name)).toHaveLength(1);
  });

  it.each(["", "x".repeat(48), "a'b", 'a"b', "a;b", "a--b", "a$b", "a b", "é", "a\n", 7])(
    "refuses the name %j",
    async (name) => {
      await expect(pgmq.createQueue(t.db, name as string)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
      await expect(pgmq.validateQueueName(t.db, name as string)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    },
  );

  it("says that a queue does not exist", async () => {
    const calls = [
      () => pgmq.send(t.db, "nope", { data: 1 }),
      () => pgmq.read(t.db, "nope", pgmq.ReadMode.grouped({ vt: 1, qty: 1 })),
      () => pgmq.metrics(t.db, "nope"),
      () => pgmq.purgeQueue(t.db, "nope"),
      () => pgmq.createFifoIndex(t.db, "nope"),
      () => pgmq.convertArchivePartitioned(t.db, "nope"),
      () => pgmq.enableNotify(t.db, "nope"),
      () => pgmq.enableNotifyInsert(t.db, "nope"),
      () => pgmq.bindTopic(t.db, "#", "nope"),
    ];
    for (const call of calls) {
      await expect(call()).rejects.toMatchObject({
        code: "QUEUE_NOT_FOUND",
        message: expect.stringContaining('"nope"'),
      });
    }
  });

  it("measures and purges a queue", async () => {
    const name = await t.queue();
    await pgmq.sendBatch(t.db, name, [{ data: 1 }, { data: 2, delay: 60 }]);
    expect(await pgmq.metrics(t.db, name)).toEqual({
      queueName: name,
      queueLength: 2,
      queueVisibleLength: 1,
      newestMsgAgeSec: expect.any(Number),
      oldestMsgAgeSec: expect.any(Number),
      totalMessages: 2,
      scrapeTime: expect.any(Date),
    });
    expect(await pgmq.purgeQueue(t.db, name)).toBe(2);
    expect(await pgmq.metrics(t.db, name)).toMatchObject({ queueLength: 0, oldestMsgAgeSec: null, totalMessages: 2 });
  });

  it("creates FIFO indexes, from several callers at once", async () => {
    const [first] = [await t.queue(), await t.queue()];
    const indexes = () => t.sql`select from pg_indexes where schemaname = 'pgmq' and indexname like '%fifo_idx'`;
    await Promise.all([1, 2, 3].map(() => pgmq.createFifoIndex(t.db, first)));
    expect(await indexes()).toHaveLength(1);
    await Promise.all([1, 2, 3].map(() => pgmq.createFifoIndexesAll(t.db)));
    expect(await indexes()).toHaveLength((await pgmq.listQueues(t.db)).length);
  });

  it("says what partitioning needs", async () => {
    await expect(pgmq.createPartitionedQueue(t.db, "parts")).rejects.toMatchObject({
      code: "MISSING_DEPENDENCY",
      message: expect.stringContaining("CREATE EXTENSION pg_partman"),
    });
    await expect(pgmq.createPartitionedQueue(t.db, "parts", { partitionInterval: "1 day" })).rejects.toThrow(
      /Set both/,
    );
    await expect(pgmq.createPartitionedQueue(t.db, "a.b")).rejects.toThrow(/free of dots/);
    await expect(pgmq.convertArchivePartitioned(t.db, "a-b")).rejects.toThrow(/lower-case letters/);
  });

  it("offers pgmq's helpers", async () => {
    const name = await t.queue();
    await pgmq.detachArchive(t.db, name);
    await pgmq.validateQueueName(t.db, name);
    expect(await pgmq.formatTableName(t.db, "Mixed", "a")).toBe("a_mixed");
    await t.db.transaction(async (tx) => {
      await pgmq.acquireQueueLock(tx, name);
      const [row] = await t.sql`select pg_try_advisory_xact_lock(hashtext(${`pgmq.queue_${name}`})) as free`;
      expect(row?.free).toBe(false);
    });
  });
});
