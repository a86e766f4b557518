import { expect, it, onTestFinished } from "vitest";
import { NEVER_POLL, range } from "../../support/scene.js";
import { describeEachQueue, work } from "../each-queue.js";
import { boom, claimOne, take, untilCounts } from "../helpers.js";

describeEachQueue("waking consumers", (t) => {
  const listeners = () =>
    t.query(`select query from pg_stat_activity
      where datname = current_database() and query ~ '^(listen |select ''millrace listener)'`);

  it("wakes an idle consumer for each publish, with or without a transaction", async () => {
    const queue = await t.queue(NEVER_POLL);
    const producer = await t.open(queue.name);
    const seen = [];
    work(queue, ({ value }) => seen.push(value));
    for (const n of range(4)) {
      await (n % 2 ? t.db.transaction((tx) => producer.publishBatch([n], { tx })) : producer.publish(n));
      await untilCounts(queue, { completed: n + 1 });
    }
    expect(seen).toEqual(range(4));
  });

  it("wakes a consumer when a delayed message is due, and not before", async () => {
    const queue = await t.queue(NEVER_POLL);
    const arrival = claimOne(queue);
    await queue.publish("much later", { delay: 3600 });
    await queue.publish("soon", { delay: 0.3 });
    const { value, enqueuedAt } = await arrival;
    const [{ now }] = await t.query("select extract(epoch from now())::float8 * 1000 as now");
    expect(value).toBe("soon");
    expect(now - enqueuedAt.getTime()).toBeGreaterThanOrEqual(299);
  });

  it("wakes a consumer when a retry is due, and when the dead are requeued", async () => {
    const queue = await t.queue({ ...NEVER_POLL, maxAttempts: 2, backoff: { initialMs: 100 } });
    const attempts = [];
    work(queue, ({ attempt }) => attempts.push(attempt) < 3 && boom());
    await queue.publish("flaky");
    await untilCounts(queue, { dead: 1 });
    await queue.requeueDead();
    await untilCounts(queue, { completed: 1 });
    expect(attempts).toEqual([1, 2, 1]);
  });

  it("wakes a consumer when another gives a message back", async () => {
    const queue = await t.queue(NEVER_POLL);
    await queue.publish("shared");
    const message = await claimOne(queue);
    const waiting = take(queue, 1);
    await message.nack({ delayMs: 0 });
    expect(await waiting).toEqual(["shared"]);
  });

  it.skipIf(t.inMemory)("polls instead of listening with notify: false", async () => {
    await expect.poll(listeners).toEqual([]);
    const queue = await t.queue({ notify: false, pollIntervalMs: 20 });
    work(queue, () => {});
    for (const n of range(3)) {
      await queue.publish(n);
      await untilCounts(queue, { completed: n + 1 });
    }
    expect(await listeners()).toEqual([]);
  });

  it("finds an unannounced message in one of many idle queues", async () => {
    const queues = await Promise.all(range(5).map(() => t.queue({ notify: false, pollIntervalMs: 20 })));
    const seen = [];
    for (const queue of queues) work(queue, ({ queue: name }) => seen.push(name));
    const order = [3, 0, 4, 3].map((n) => queues[n]);
    for (const [n, queue] of order.entries()) {
      await queue.publish(n, { delay: 0.1 });
      await expect.poll(() => seen.length).toBe(n + 1);
    }
    expect(seen).toEqual(order.map(({ name }) => name));
  });

  it.skipIf(t.inMemory)("sends one empty NOTIFY for a batch, and none with notify: false", async () => {
    const loud = await t.queue();
    const quiet = await t.open(loud.name, { notify: false });
    const channel = t.kind.channel(loud);
    const heard = [];
    const listening = await t.sql.listen(channel, (payload) => heard.push(payload));
    onTestFinished(() => listening.unlisten());
    await quiet.publish("unannounced");
    await (await claimOne(quiet)).nack();
    await t.sql.notify(channel, "between");
    await loud.publishBatch(range(10));
    await t.sql.notify(channel, "end");
    await expect.poll(() => heard).toEqual(["between", "", "end"]);
  });
});
