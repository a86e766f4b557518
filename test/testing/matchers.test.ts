import { expectMessage, MemoryQueue, matchers } from "millrace/testing";
import { describe, expect, it } from "vitest";
import { describeEachQueue } from "../queue/each-queue.js";
import { claimOne, errorOf, take } from "../queue/helpers.js";
import { eachKindAndDriver } from "../support/queue-kinds.js";
import { range } from "../support/scene.js";

expect.extend(matchers);

describeEachQueue(
  "matchers on a queue's contents",
  (t) => {
    it("sees pending, delayed and dead messages", async () => {
      const queue = await t.queue();
      await expect(queue).toHaveEmptyQueue();
      await queue.publishBatch([{ type: "bad" }, { type: "email", user: { id: 1, name: "a" } }]);
      await queue.publish({ type: "sms" }, { delay: 3600 });
      await (await claimOne(queue)).reject();
      await expect(queue).not.toHaveEmptyQueue();
      await expect(queue).toHaveQueueSize(2);
      await expect(queue).toBeInQueue({ user: { id: expect.any(Number) } });
      await expect(queue).toBeInQueue(({ type }) => type === "sms");
      await expect(queue).not.toBeInQueue({ type: "bad" });
      await expect(queue).toHaveOnlyTypes(["email", "sms"]);
      await expect(queue).not.toHaveOnlyTypes(["email"]);
      await expect(queue).toBeInDeadLetterQueue({ type: "bad" });
      await expect(queue).not.toBeInDeadLetterQueue({ type: "sms" });
      await expect(queue).toHaveDeadLetterQueueSize(1);
      await expect(async () => await expect(queue).toHaveQueueSize(3)).rejects.toThrow("In the queue: 2");
    });

    it("looks past the first page", async () => {
      const queue = await t.queue();
      await queue.publishBatch(range(1001));
      await expect(queue).toHaveQueueSize(1001);
      await expect(queue).toBeInQueue(1000);
    });

    it("waits for a message without claiming it, and says what it saw instead", async () => {
      const queue = await t.queue();
      const arrival = expectMessage({ queue, match: { n: 2 }, timeout: 20_000 });
      await queue.publishBatch([{ n: 1 }, { n: 2, more: true }]);
      expect(await arrival).toEqual({ n: 2, more: true });
      await expect(queue).toHaveQueueSize(2);
      const error = await errorOf("TIMED_OUT", () => expectMessage({ queue, match: { n: 3 }, timeout: 0 }));
      expect(error.message).toContain("$.n: expected 3, found 1");
    });
  },
  { pairs: eachKindAndDriver },
);

describe("matchers on a MemoryQueue", () => {
  it("remembers what was published and acknowledged, until it is cleared", async () => {
    const queue = new MemoryQueue<number>("jobs");
    await queue.publishBatch([0, 1, 1]);
    await take(queue, 1);
    expect(queue).toHaveReceived(0);
    expect(queue).not.toHaveReceived(2);
    expect(queue).toHaveBeenAcked(0);
    expect(queue).not.toHaveBeenAcked(1);
    expect(queue).toHavePublishedTimes(3);
    expect(queue).toHavePublishedTimes(2, 1);
    expect(await expectMessage({ queue, match: 0 })).toBe(0);
    queue.clear();
    expect(queue).toHavePublishedTimes(0);
    expect(queue).not.toHaveBeenAcked(0);
  });

  it("fails at once, with the closest message's differences", async () => {
    const queue = new MemoryQueue("emails");
    await queue.publishBatch([{ to: "x" }, { to: "a", tags: [1] }]);
    expect(() => expect(queue).toBeInQueue({ to: expect.any(String), tags: [2] })).toThrow(
      `Expected queue "emails" to hold a message matching { to: Any(String), tags: [ 2 ] }.

In the queue: 2
  { to: 'x' }
  { to: 'a', tags: [ 1 ] }

The closest differs at:
  $.tags[0]: expected 2, found 1`,
    );
    expect(() => expect(queue).not.toBeInQueue({ to: "x" })).toThrow(/not to hold .*\n\nMatching: 1\n {2}{ to: 'x' }/);
  });

  it("refuses a misuse, even under not", () => {
    const real = { name: "real", list: async () => [], metrics: async () => ({}) };
    expect(() => expect([]).not.toHaveEmptyQueue()).toThrow("must be a MemoryQueue");
    expect(() => expect(real).not.toHaveReceived(1)).toThrow("only a MemoryQueue keeps a history");
    expect(() => expect(real).not.toHaveQueueSize("1")).toThrow("`count`");
    expect(() => expect(real).not.toBeInQueue()).toThrow("`match`");
  });
});
