import { ReadMode, send } from "millrace/pgmq";
import { expect, it } from "vitest";
import { describeEachQueue, work } from "../../queue/each-queue.js";
import {
  boom,
  claim,
  claimOne,
  errorOf,
  expectCounts,
  HOUR_MS,
  NO_BACKOFF,
  take,
  untilCounts,
} from "../../queue/helpers.js";
import { pgmqKind } from "../../support/queue-kinds.js";
import { NEVER_POLL, range } from "../../support/scene.js";
import { downgradePgmq } from "../functions/old-pgmq.js";

describeEachQueue(
  "PgmqQueue on pgmq 1.5",
  (t) => {
    it("delivers, archives and releases", async () => {
      const queue = await t.queue();
      await queue.publishBatch(range(40));
      expect(await take(queue, 10)).toEqual(range(10));
      await take(queue, 10, { ackMode: "archive" });
      expect(await t.query(`select from pgmq.a_${queue.name}`)).toHaveLength(10);
      await expectCounts(queue, { completed: 20, pending: 20 });
      expect((await claim(queue, 20)).map(({ attempt }) => attempt)).toEqual(Array(20).fill(1));
    });

    it("retries, buries and requeues", async () => {
      const queue = await t.queue({ ...NO_BACKOFF, maxAttempts: 2 });
      await queue.publish("job");
      const worker = work(queue, boom);
      await untilCounts(queue, { dead: 1 });
      await worker.stop();
      expect(await t.lastErrors(queue)).toEqual(["Error: boom"]);
      expect(await queue.requeueDead()).toBe(1);
      expect(await take(queue, 1)).toEqual(["job"]);
    });

    it("fences each claim", async () => {
      const queue = await t.queue();
      await queue.publish("job");
      const stale = await claimOne(queue);
      await t.skipWaits(queue);
      const current = await claimOne(queue);
      expect([await stale.ack(), await current.extend(HOUR_MS), await current.ack()]).toEqual([false, true, true]);
    });

    it("wakes for other clients after enableNotify", async () => {
      const queue = await t.queue(NEVER_POLL);
      await queue.enableNotify();
      const values = take(queue, 3);
      for (const n of range(3)) {
        await send(t.db, queue.name, { data: n });
        await untilCounts(queue, { completed: n + 1 });
      }
      expect(await values).toEqual(range(3));
    });

    it("names the version that a grouped read needs", async () => {
      const queue = await t.queue();
      const readMode = ReadMode.grouped({ vt: 30, qty: 1 });
      expect((await errorOf("PGMQ_TOO_OLD", () => take(queue, 1, { readMode }))).message).toContain("1.9.0");
    });
  },
  { kinds: [pgmqKind], prepare: downgradePgmq },
);
