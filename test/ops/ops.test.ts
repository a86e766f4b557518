import { health, PgChangeStream, PgQueue, prometheusMetrics } from "millrace";
import { PgmqQueue } from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { expect, it, onTestFinished } from "vitest";
import { drivers, postgresJs } from "../support/drivers.js";
import { collectingLogger } from "../support/logger.js";
import { startProxy } from "../support/proxy.js";
import { range } from "../support/scene.js";

postgresDescribe("health", (pg) => {
  it.each(drivers)("is ok on a migrated database, and hears NOTIFY, on $name", async (driver) => {
    const { db, close } = driver.connect(pg.url);
    onTestFinished(close);
    await expect.poll(() => health(db)).toEqual({ ok: true, problems: [], wakeUps: "notify" });
    expect(await health(db, { notify: false, timeoutMs: 30_000 })).toMatchObject({ ok: true, wakeUps: "polling" });
  });

  it("names pending migrations, a read-only server and one that does not answer", async () => {
    const problemsOf = async (db, options) => (await health(db, { timeoutMs: 30_000, ...options })).problems.join();
    expect(await problemsOf(pg.db, { tablePrefix: "other_" })).toContain("migrations are pending");
    const url = new URL(pg.url);
    url.searchParams.set("default_transaction_read_only", "on");
    const proxy = await startProxy(url.href);
    const { db, close } = postgresJs.connect(proxy.url);
    expect(await problemsOf(db)).toContain("read-only");
    proxy.silence();
    expect(await problemsOf(db, { timeoutMs: 50 })).toContain("did not answer within 50 ms");
    proxy.resume();
    await close();
  });
});

postgresDescribe("prometheusMetrics", (pg) => {
  it("reports both kinds of queue and change consumers, with capped counts and escaped names", async () => {
    const logger = collectingLogger();
    for (const queue of [
      await PgQueue.create(pg.db, 'a "b"\n\\', { logger }),
      await PgmqQueue.create(pg.db, "Mixed", { logger }),
    ]) {
      await queue.publishBatch([1, 2, 3]);
      const [first, second] = await queue.subscribeAck().take(3).toArray();
      await Promise.all([first.ack(), second.reject("no"), queue.publish(4, { delay: 60 })]);
    }
    await (await PgQueue.create(pg.db, "big")).publishBatch(range(10_500));
    const changes = new PgChangeStream({ db: pg.db, channel: "c", table: "unused" });
    await Promise.all([changes.notify(1), changes.notify(2)]);
    await changes.subscribe({ consumer: "slow" }).take(1).drain();

    const lines = (await prometheusMetrics(pg.db)).split("\n");
    for (const labels of ['{queue="a \\"b\\"\\n\\\\",kind="table"}', '{queue="Mixed",kind="pgmq"}']) {
      const expected = Object.entries({ depth: 2, processing: 1, delayed: 1, dead: 1, completed_total: 1 });
      expect(lines).toEqual(
        expect.arrayContaining(expected.map(([name, value]) => `millrace_queue_${name}${labels} ${value}`)),
      );
    }
    expect(lines).toContain('millrace_queue_depth{queue="big",kind="table"} 10001');
    expect(lines).toContain('millrace_change_consumer_lag{channel="c",consumer="slow"} 1');
    expect(lines.join()).not.toContain("_dlq");
  });
});
