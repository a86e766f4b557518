import { ReadMode } from "millrace/pgmq";
import { expect, it } from "vitest";
import { describeEachQueue, work } from "../../queue/each-queue.js";
import { boom, claim, claimOne, errorOf, expectCounts, take } from "../../queue/helpers.js";
import { pgmqKind } from "../../support/queue-kinds.js";
import { NEVER_POLL, range } from "../../support/scene.js";

describeEachQueue(
  "readMode and ackMode",
  (t) => {
    /** A queue in which the first letter of each value is its group. */
    async function grouped(values, options = {}) {
      const queue = await t.queue(options);
      for (const value of values) await queue.publish(value, { headers: { "x-pgmq-group": value[0] } });
      return queue;
    }

    /** One read of `count` messages. */
    const readAtOnce = async (queue, count, readMode) =>
      (await queue.subscribe({ readMode }).batch(count, 60_000).take(1).toArray())[0];

    const archived = (queue) => t.query(`select message, headers, read_ct from pgmq.a_${queue.name} order by msg_id`);

    it("leases for the mode's vt, unless vtSeconds is given", async () => {
      const queue = await t.queue();
      await queue.publishBatch(range(2));
      const readMode = ReadMode.standard({ vt: 3600, qty: 1 });
      await claimOne(queue, { readMode });
      await claimOne(queue, { readMode, vtSeconds: 7200 });
      expect((await t.minutesToWait(queue)).sort((a, b) => a - b)).toEqual([60, 120]);
    });

    it.each(["standard", "poll"])("delivers only what matches a %s read's condition", async (kind) => {
      const queue = await t.queue();
      await queue.publishBatch(range(6).map((n) => ({ n, even: n % 2 === 0 })));
      const readMode = ReadMode[kind]({ vt: 30, qty: 2, conditional: { even: true } });
      expect((await take(queue, 3, { readMode })).map(({ n }) => n)).toEqual([0, 2, 4]);
      await expectCounts(queue, { completed: 3, pending: 3 });
    });

    it("looks as often as a poll mode says, and stops without waiting for the poll to end", async () => {
      const queue = await t.queue({ ...NEVER_POLL, notify: false });
      const controller = new AbortController();
      const readMode = ReadMode.poll({ vt: 30, qty: 5, maxPollSeconds: 3600, pollIntervalMs: 10 });
      const values = queue.subscribe({ readMode, signal: controller.signal }).toArray();
      for (const n of range(3)) {
        await queue.publish(n);
        await expect.poll(() => queue.metrics()).toMatchObject({ completed: n + 1 });
      }
      controller.abort();
      expect(await values).toEqual(range(3));
    });

    it("fills a grouped read from the oldest group, in the group's order", async () => {
      const queue = await grouped(["a1", "b1", "a2", "b2", "a3"]);
      expect(await readAtOnce(queue, 3, ReadMode.grouped({ vt: 30, qty: 3 }))).toEqual(["a1", "a2", "a3"]);
    });

    it("takes from each group in turn in a round-robin read", async () => {
      const queue = await grouped(["a1", "a2", "a3", "b1", "b2"]);
      const readMode = ReadMode.groupedRoundRobin({ vt: 30, qty: 4 });
      expect(await readAtOnce(queue, 4, readMode)).toEqual(["a1", "b1", "a2", "b2"]);
    });

    it("holds back a group in a groupedHead read until its head is settled", async () => {
      const queue = await grouped(["a1", "a2", "b1", "b2"]);
      const readMode = ReadMode.groupedHead({ vt: 30, qty: 10 });
      const [a1, b1] = await claim(queue, 2, { readMode });
      expect([a1.value, b1.value]).toEqual(["a1", "b1"]);
      await b1.ack();
      expect(await take(queue, 1, { readMode })).toEqual(["b2"]);
    });

    it("keeps each group in order under groupedHead, through retries and with concurrency", async () => {
      const values = range(4).flatMap((n) => [`a${n}`, `b${n}`]);
      const queue = await grouped(values, { ...NEVER_POLL, backoff: { initialMs: 10 } });
      const done = [];
      work(queue, ({ value, attempt }) => (value === "a1" && attempt < 3 ? boom() : done.push(value)), {
        readMode: ReadMode.groupedHead({ vt: 30, qty: 10 }),
        concurrency: 4,
      });
      await expect.poll(() => done).toHaveLength(8);
      expect(done.toSorted((x, y) => x[0].localeCompare(y[0]))).toEqual(values.toSorted());
    });

    it("deletes by default, and archives with ackMode: archive", async () => {
      const queue = await t.queue();
      await queue.publishBatch(["deleted", "streamed", "in a transaction"], { headers: { trace: "a" } });
      await take(queue, 1);
      await take(queue, 1, { ackMode: "archive" });
      const message = await claimOne(queue, { ackMode: "archive" });
      await t.db.transaction((tx) => message.ack({ tx }));
      expect(await archived(queue)).toEqual([
        { message: "streamed", headers: { trace: "a" }, read_ct: 1 },
        { message: "in a transaction", headers: { trace: "a" }, read_ct: 1 },
      ]);
      await expectCounts(queue, { completed: 3 });
    });

    it("archives a retried message with the headers that it was published with", async () => {
      const queue = await t.queue();
      await queue.publish("plain");
      await queue.publish("headed", { headers: { trace: "a" } });
      for (const message of await claim(queue, 2)) await message.nack({ delayMs: 0 });
      await take(queue, 2, { ackMode: "archive" });
      expect(await archived(queue)).toEqual([
        { message: "plain", headers: null, read_ct: 2 },
        { message: "headed", headers: { trace: "a" }, read_ct: 2 },
      ]);
    });

    it("refuses a mode that does not exist", async () => {
      const queue = await t.queue();
      for (const options of [{ ackMode: "drop" }, { readMode: "standard" }, { readMode: { kind: "poll", vt: 1 } }]) {
        await errorOf("INVALID_ARGUMENT", () => queue.subscribeAck(options));
      }
    });
  },
  { kinds: [pgmqKind] },
);
