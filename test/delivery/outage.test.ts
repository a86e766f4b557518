import { postgresDescribe } from "millrace/testing";
import { describe, it } from "vitest";
import { drivers, postgresJs } from "../support/drivers.js";
import { collectingLogger } from "../support/logger.js";
import { startProxy } from "../support/proxy.js";
import { kindsOnDrivers, tableKind } from "../support/queue-kinds.js";
import { gate, range, setScene, uniqueName } from "../support/scene.js";

postgresDescribe("an outage", (pg) => {
  describe.concurrent.each(kindsOnDrivers)("$name", ({ kind, driver }) => {
    it.for(["refuse", "silence"])(
      "saves the outcomes of handlers that finished meanwhile, and goes on (%s)",
      async (fault, test) => {
        const proxy = await startProxy(pg.url, test);
        const { name, queue, work } = await setScene(test, proxy.url, { kind, driver, maxAttempts: 5 });
        const direct = await setScene(test, pg.url, { kind, name });
        const finish = gate();
        const runs = [];
        await queue.publishBatch(["succeeds", "is rejected"]);
        work(
          async ({ value, reject }) => {
            runs.push(value);
            await finish.opened;
            if (value === "is rejected") await reject("no good");
          },
          { concurrency: 4, vtSeconds: 1 },
        );
        await test.expect.poll(() => runs).toHaveLength(2);

        proxy[fault]();
        finish.open();
        await direct.reaches({ pending: 2, processing: 0 });
        await direct.queue.publish("came meanwhile");
        proxy.resume();

        await direct.reaches({ completed: 2, dead: 1, total: 3 });
        test.expect(runs.sort()).toEqual(["came meanwhile", "is rejected", "succeeds"]);
      },
    );

    it("loses nothing when connections keep breaking under a stream", async (test) => {
      const proxy = await startProxy(pg.url, test);
      const { name, queue } = await setScene(test, proxy.url, { kind, driver });
      const direct = await setScene(test, pg.url, { kind, name });
      const controller = new AbortController();
      const seen = new Set();
      await queue.publishBatch(range(300));
      const streaming = queue.subscribe({ vtSeconds: 1, signal: controller.signal }).forEach((value) => {
        if (!seen.has(value) && value % 100 === 50) proxy.cut();
        seen.add(value);
      });

      await direct.reaches({ completed: 300, total: 300 });
      controller.abort();
      await streaming;
      test.expect(seen.size).toBe(300);
    });
  });

  describe.concurrent.each(drivers)("$name", (driver) => {
    it("starts a worker while the database is away, and works on its return", async (test) => {
      const proxy = await startProxy(pg.url, test);
      const { queue, logger, work } = await setScene(test, proxy.url, { driver });
      const delivered = gate();
      await queue.publish("waiting");
      proxy.refuse();
      work(({ value }) => delivered.open(value));
      await test.expect.poll(() => logger.warnings.join()).toContain("could not claim, and will keep trying");
      proxy.resume();

      test.expect(await delivered.opened).toBe("waiting");
    });

    it("rejects a publish with neither the payload nor the password in its error", async (test) => {
      const proxy = await startProxy(pg.url, test);
      const { queue } = await setScene(test, proxy.url, { driver });
      proxy.refuse();
      const error = await queue.publish("a secret").catch((thrown) => thrown);

      test.expect(error).toMatchObject({ code: "DATABASE_UNAVAILABLE" });
      const everything = JSON.stringify(error, Object.getOwnPropertyNames(error));
      test.expect(everything).not.toContain("a secret");
      test.expect(everything).not.toContain(new URL(pg.url).password || "a secret");
    });

    it("ends a worker whose pool was closed, and says so", async (test) => {
      const { db, close } = driver.connect(pg.url);
      const logger = collectingLogger();
      const queue = await tableKind.create(db, uniqueName(), { logger, pollIntervalMs: 20 });
      const delivered = gate();
      await queue.publish("last");
      await using _worker = queue.work(({ ack }) => ack().then(delivered.open));
      await delivered.opened;
      await close();

      await test.expect.poll(() => logger.errors.join()).toContain("Stop Millrace before you close it");
    });
  });
});

postgresDescribe("an outage that does not end", (pg) => {
  it.concurrent.for(["refuse", "silence"])(
    "does not keep `stop` waiting for ever, which reports the unsaved outcome (%s)",
    async (fault, test) => {
      const proxy = await startProxy(pg.url, test);
      const { queue, logger, work } = await setScene(test, proxy.url, { driver: postgresJs });
      const started = gate();
      await queue.publish("unsaved");
      const worker = work(() => proxy[fault]() ?? started.open(), { concurrency: 2 });
      await started.opened;
      await test.expect.poll(() => proxy.refused + proxy.heldBytes).toBeGreaterThan(0);
      await worker.stop({ graceMs: 0 });
      proxy.resume();

      test.expect(logger.errors.join()).toContain("may be delivered again");
    },
  );
});
