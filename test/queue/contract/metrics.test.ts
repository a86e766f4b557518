import { expect, it } from "vitest";
import { range } from "../../support/scene.js";
import { describeEachQueue } from "../each-queue.js";
import { claim, expectCounts, HOUR_MS, take } from "../helpers.js";

const EMPTY = { pending: 0, processing: 0, completed: 0, dead: 0, total: 0, delayed: 0, oldestPendingMs: 0 };

describeEachQueue("metrics and purge", (t) => {
  async function inEveryState() {
    const queue = await t.queue();
    await queue.publishBatch(range(10));
    await queue.publish("later", { delay: 3600 });
    await take(queue, 4);
    const [dead, retried, held] = await claim(queue, 4);
    await dead.reject();
    await retried.nack({ delayMs: HOUR_MS });
    return { queue, held };
  }

  it("reports zeros for a new queue", async () => {
    const queue = await t.queue();
    expect(await queue.metrics()).toEqual(EMPTY);
    expect([await queue.purge(), await queue.requeueDead()]).toEqual([0, 0]);
  });

  it("counts each state, the same from any handle", async () => {
    const { queue } = await inEveryState();
    expect(await (await t.open(queue.name)).metrics()).toEqual({
      pending: 4,
      processing: 2,
      completed: 4,
      dead: 1,
      total: 11,
      delayed: 2,
      oldestPendingMs: expect.any(Number),
    });
  });

  it("measures oldestPendingMs only for messages that are due and waiting", async () => {
    const queue = await t.queue();
    await queue.publish("later", { delay: 3600 });
    expect(await queue.metrics()).toMatchObject({ oldestPendingMs: 0 });
    await queue.publish("backdated", { delay: new Date(0) });
    await expect.poll(async () => (await queue.metrics()).oldestPendingMs).toBeGreaterThan(20);
    expect((await queue.metrics()).oldestPendingMs).toBeLessThan(HOUR_MS);
    await claim(queue, 1);
    expect(await queue.metrics()).toMatchObject({ oldestPendingMs: 0 });
  });

  it("purges every state of one queue, and leaves it usable", async () => {
    const [{ queue, held }, other] = [await inEveryState(), await inEveryState()];
    expect(await queue.purge()).toBe(7);
    expect(await held.ack()).toBe(false);
    expect(await queue.metrics()).toEqual(EMPTY);
    expect(await other.queue.metrics()).toMatchObject({ total: 11, dead: 1, completed: 4 });
    await queue.publish("afterwards");
    expect(await take(queue, 1)).toEqual(["afterwards"]);
    await expectCounts(queue, { completed: 1 });
  });
});
