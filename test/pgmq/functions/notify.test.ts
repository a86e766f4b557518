import * as pgmq from "millrace/pgmq";
import { expect, it, onTestFinished } from "vitest";
import { describeEachDriver } from "./each-driver.js";

describeEachDriver("pgmq notifications", (t) => {
  /** Gives a function that counts the notifications so far. They arrive in order, so a marker shows that all have. */
  async function listen(name: string): Promise<() => Promise<number>> {
    const channel = `pgmq.q_${name}.INSERT`;
    const heard: string[] = [];
    const { unlisten } = await t.sql.listen(channel, (payload) => heard.push(payload));
    onTestFinished(unlisten);
    return async () => {
      const marker = crypto.randomUUID();
      await t.sql.notify(channel, marker);
      await expect.poll(() => heard).toContain(marker);
      return heard.filter((payload) => payload === "").length;
    };
  }

  it("notifies once for each statement, however close together, until it is disabled", async () => {
    await pgmq.createQueue(t.db, "Mixed-Case");
    const count = await listen("mixed-case");
    await Promise.all([1, 2, 3, 4].map(() => pgmq.enableNotify(t.db, "Mixed-Case")));
    await pgmq.send(t.db, "Mixed-Case", { data: 1 });
    await pgmq.sendBatch(t.db, "Mixed-Case", [{ data: 2 }, { data: 3 }]);
    expect(await count()).toBe(2);
    await Promise.all([1, 2].map(() => pgmq.disableNotify(t.db, "Mixed-Case")));
    await pgmq.send(t.db, "Mixed-Case", { data: 4 });
    expect(await count()).toBe(2);
  });

  it("makes neither a producer nor a second enableNotify wait for an open transaction", async () => {
    const name = await t.queue();
    await pgmq.enableNotify(t.db, name);
    const count = await listen(name);
    await t.db.transaction(async (tx) => {
      await pgmq.send(tx, name, { data: 1 });
      await pgmq.send(t.db, name, { data: 2 });
      await pgmq.enableNotify(t.db, name);
      expect(await count()).toBe(1);
    });
    expect(await count()).toBe(2);
  });

  it("manages pgmq's own throttled trigger", async () => {
    const name = await t.queue();
    const count = await listen(name);
    await expect(pgmq.updateNotifyInsert(t.db, name, { throttleIntervalMs: 1 })).rejects.toThrow(/enableNotifyInsert/);
    await pgmq.enableNotifyInsert(t.db, name);
    expect(await pgmq.listNotifyInsertThrottles(t.db)).toEqual([
      { queueName: name, throttleIntervalMs: 250, lastNotifiedAt: new Date(0) },
    ]);
    await pgmq.enableNotifyInsert(t.db, name, { throttleIntervalMs: 600_000 });
    for (const data of [1, 2]) await pgmq.send(t.db, name, { data });
    expect(await count()).toBe(1);
    await pgmq.updateNotifyInsert(t.db, name, { throttleIntervalMs: 0 });
    for (const data of [3, 4]) await pgmq.send(t.db, name, { data });
    expect(await count()).toBe(3);
    await pgmq.disableNotifyInsert(t.db, name);
    expect(await pgmq.listNotifyInsertThrottles(t.db)).toEqual([]);
  });
});
