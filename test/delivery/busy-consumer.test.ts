import { postgresDescribe } from "millrace/testing";
import { describe, it } from "vitest";
import { queueKinds } from "../support/queue-kinds.js";
import { aborted, gate, NEVER_POLL, range, setScene } from "../support/scene.js";

/** Starts a worker whose backlog never ends, and resolves once it is well into it. */
async function keepBusy(test, { queue, work }) {
  const arrivals = [];
  let handled = 0;
  await queue.publishBatch(range(200));
  work(
    async ({ value, attempt }) => {
      if (typeof value === "string") return arrivals.push({ value, attempt });
      handled++;
      await queue.publish(value);
    },
    { concurrency: 2 },
  );
  await test.expect.poll(() => handled).toBeGreaterThan(30);
  return arrivals;
}

postgresDescribe("what lies behind a consumer", (pg) => {
  describe.concurrent.each(queueKinds)("$name", (kind) => {
    it("reaches a busy consumer when its publish commits late", async (test) => {
      const scene = await setScene(test, pg.url, { kind, notify: false, ...NEVER_POLL });
      const arrivals = await scene.db.transaction(async (tx) => {
        await scene.queue.publish("late", { tx });
        return keepBusy(test, scene);
      });

      await test.expect.poll(() => arrivals).toEqual([{ value: "late", attempt: 1 }]);
    });

    it("reaches an idle consumer, without polling, when its publish commits late", async (test) => {
      const { db, queue, work, reaches } = await setScene(test, pg.url, { kind, ...NEVER_POLL });
      work(() => {});
      await db.transaction(async (tx) => {
        await queue.publish("late", { tx, delay: new Date(2000, 0) });
        await queue.publishBatch(range(50));
        await reaches({ completed: 50 });
      });

      await reaches({ completed: 51, total: 51 });
    });

    it("reaches a busy consumer when another releases it", async (test) => {
      const scene = await setScene(test, pg.url, { kind, notify: false, ...NEVER_POLL });
      const held = gate();
      await scene.queue.publish("released");
      const other = scene.work(({ signal }) => held.open() ?? aborted(signal));
      await held.opened;
      const arrivals = await keepBusy(test, scene);
      await other.stop({ graceMs: 0 });

      await test.expect.poll(() => arrivals).toEqual([{ value: "released", attempt: 1 }]);
    });

    it("reaches a busy consumer when its lease lapses", async (test) => {
      const scene = await setScene(test, pg.url, { kind, notify: false, ...NEVER_POLL });
      await scene.queue.publish("lapsed");
      const [unsettled] = await scene.queue.subscribeAck().take(1).toArray();
      const arrivals = await keepBusy(test, scene);
      await kind.expireLeases(pg.sql, scene.name, { id: unsettled.id });

      await test.expect.poll(() => arrivals).toEqual([{ value: "lapsed", attempt: 2 }]);
    });
  });

  it("reaches a busy consumer when it has a priority that the consumer has never seen", async (test) => {
    const scene = await setScene(test, pg.url, { notify: false, ...NEVER_POLL });
    const arrivals = await keepBusy(test, scene);
    await scene.queue.publish("urgent", { priority: 7, delay: new Date(2000, 0) });

    await test.expect.poll(() => arrivals).toEqual([{ value: "urgent", attempt: 1 }]);
  });
});
