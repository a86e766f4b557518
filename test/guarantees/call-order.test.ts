import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { range, setScene } from "../support/scene.js";

postgresDescribe("keys, limits and careless callers", (pg) => {
  it("keeps the order of concurrent publishes with one key", async (test) => {
    const { queue } = await setScene(test, pg.url);
    await Promise.all(range(30).map((n) => queue.publish(n, { orderKey: "k" })));
    await Promise.all(range(30).map((n) => queue.publish(`v${n}`, { debounce: { key: "d", waitMs: 60_000 } })));
    expect((await queue.list()).map(({ value }) => value)).toEqual([...range(30), "v29"]);
  });

  it("spends no rate on expired messages, and refuses one that could only expire", async (test) => {
    const { queue, work, reaches } = await setScene(test, pg.url, { rateLimit: { max: 1, perMs: 3_600_000 } });
    await queue.publishBatch(range(3), { expiresInMs: 1 });
    await pg.sql`select pg_sleep(0.005)`;
    await queue.publish("live");
    work(() => {});
    await reaches({ dead: 3, completed: 1 });
    await expect(queue.publish(1, { delay: 60, expiresInMs: 1000 })).rejects.toThrow("expire before it is due");
  });

  it("gives a batch handler no more than one window's messages", async (test) => {
    const { queue, reaches } = await setScene(test, pg.url, { rateLimit: { max: 2, perMs: 500 } });
    await queue.publishBatch(range(4));
    const sizes = [];
    const worker = queue.workBatch((messages) => void sizes.push(messages.length), { size: 4, maxWaitMs: 60_000 });
    await reaches({ completed: 4 });
    await worker.stop();
    expect(Math.max(...sizes)).toBeLessThanOrEqual(2);
  });

  it("does not acknowledge work that a batch handler or a middleware forgot to await", async (test) => {
    const middleware = [{ handle: (_message, next) => void next() }];
    const { queue, work, reaches } = await setScene(test, pg.url, { maxAttempts: 1, middleware });
    const failLater = () => new Promise((_resolve, reject) => setImmediate(reject, new Error("late")));
    await queue.publishBatch([1, 2]);
    const batches = queue.workBatch((messages) => messages.map(failLater));
    await reaches({ dead: 2, completed: 0 });
    await batches.stop();
    await queue.publish(3);
    work(failLater);
    await reaches({ dead: 3, completed: 0 });
  });
});
