import { MemoryQueue } from "millrace/matchers";
import { describe, expect, it } from "vitest";
import { work } from "../queue/each-queue.js";
import { boom, claimOne, errorOf, expectCounts, HOUR_MS, LONG_BACKOFF, take } from "../queue/helpers.js";
import { aborted, gate } from "../support/scene.js";

describe("MemoryQueue", () => {
  it("flushes what is due, with what handlers publish, and leaves the rest to the clock", async () => {
    const queue = new MemoryQueue<number>("jobs");
    const seen = [];
    work(queue, async ({ value }) => seen.push(value) && value < 3 && queue.publish(value + 1));
    await queue.publish(9, { delay: 3600 });
    queue.publish(1);
    await queue.flush();
    expect(seen).toEqual([1, 2, 3]);
    await queue.advance(HOUR_MS);
    await queue.flush();
    expect(seen).toEqual([1, 2, 3, 9]);
  });

  it("says why a flush cannot end", async () => {
    const queue = new MemoryQueue("jobs");
    await queue.publish(1);
    const reason = async () => (await errorOf("TIMED_OUT", () => queue.flush({ timeoutMs: 1 }))).message;
    expect(await reason()).toContain("no consumer");
    await queue.pause();
    work(queue, ({ signal }) => aborted(signal));
    expect(await reason()).toContain("paused");
    await queue.resume();
    expect(await reason()).toContain("never returns");
  });

  it("advances through a backoff", async () => {
    const queue = new MemoryQueue("jobs", { ...LONG_BACKOFF, maxAttempts: 2 });
    work(queue, boom, { onError: () => {} });
    await queue.publish(1);
    await queue.flush();
    await queue.advance(HOUR_MS / 2);
    await expectCounts(queue, { pending: 1, delayed: 1 });
    await queue.advance(HOUR_MS / 2);
    await queue.flush();
    await expectCounts(queue, { dead: 1 });
  });

  it("keeps a running handler's lease while the clock advances", async () => {
    const queue = new MemoryQueue("jobs");
    const [started, finish] = [gate(), gate()];
    const attempts = [];
    const handler = ({ attempt }) => {
      started.open(attempts.push(attempt));
      return finish.opened;
    };
    work(queue, handler);
    work(queue, handler);
    await queue.publish(1);
    await started.opened;
    await queue.advance(HOUR_MS);
    await expectCounts(queue, { processing: 1 });
    finish.open();
    await queue.flush();
    expect(attempts).toEqual([1]);
  });

  it("ends an abandoned lease after 30 seconds, or when extend says", async () => {
    const queue = new MemoryQueue("jobs");
    await queue.publishBatch([1, 2]);
    await claimOne(queue);
    await (await claimOne(queue)).extend(HOUR_MS);
    await queue.advance(15_000);
    await expectCounts(queue, { processing: 2 });
    await queue.advance(15_000);
    await expectCounts(queue, { processing: 1, pending: 1 });
  });

  it("peeks in order of priority, and clears", async () => {
    const queue = new MemoryQueue("jobs");
    await queue.publish("low");
    await queue.publish("high", { priority: 1 });
    expect((await queue.peek(5)).map(({ value }) => value)).toEqual(["high", "low"]);
    await take(queue, 1);
    queue.clear();
    await expectCounts(queue, {});
  });

  it("holds an order key through a retry", async () => {
    const queue = new MemoryQueue("jobs", LONG_BACKOFF);
    await queue.publishBatch([1, 2], { orderKey: "a" });
    await (await claimOne(queue)).nack();
    expect(await queue.peek()).toEqual([]);
    await queue.advance(HOUR_MS);
    expect(await take(queue, 2)).toEqual([1, 2]);
  });

  it("honours idempotency, debounce and throttle keys", async () => {
    const queue = new MemoryQueue("jobs");
    const ids = await queue.publishBatch([{ a: 1, b: 2 }, 0], { idempotencyKey: "k" });
    expect(await queue.publishBatch([{ b: 2, a: 1 }, 0], { idempotencyKey: "k" })).toEqual(ids);
    await errorOf("IDEMPOTENCY_CONFLICT", () => queue.publish(1, { idempotencyKey: "k" }));
    const [debounce, throttle] = [
      { key: "k", waitMs: HOUR_MS },
      { key: "k", windowMs: HOUR_MS },
    ];
    expect(await queue.publish("replaced", { debounce })).toBe(await queue.publish("last", { debounce }));
    expect(await queue.publish("first", { throttle })).toBe(await queue.publish("dropped", { throttle }));
    await queue.advance(HOUR_MS);
    await queue.publish("next", { throttle });
    expect(await take(queue, 5)).toEqual([{ a: 1, b: 2 }, 0, "first", "last", "next"]);
  });

  it("expires, cancels, archives and replays", async () => {
    const logger = { info() {}, warn() {}, error() {} };
    const queue = new MemoryQueue("jobs", { ackMode: "archive", logger });
    await queue.publish("stale", { expiresInMs: 1000 });
    const [kept, cancelled] = await queue.publishBatch(["kept", "cancelled"]);
    expect([await queue.cancel(cancelled), await queue.cancel(cancelled)]).toEqual([true, false]);
    await queue.advance(2000);
    expect(await take(queue, 1)).toEqual(["kept"]);
    expect(await queue.get(kept)).toMatchObject({ state: "archived" });
    expect(await queue.replay()).toBe(1);
    await expectCounts(queue, { pending: 1, completed: 1, dead: 1 });
  });
});
