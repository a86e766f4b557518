import { sql } from "drizzle-orm";
import { postgresDescribe } from "millrace/testing";
import { describe, it } from "vitest";
import { kindsOnDrivers } from "../support/queue-kinds.js";
import { gate, range, setScene, uniqueName } from "../support/scene.js";

postgresDescribe("a pool with no connection to spare", (pg) => {
  describe.concurrent.each(kindsOnDrivers)("$name", ({ kind, driver }) => {
    it.for([1, 3])("commits each handler's writes once, with four handlers on a pool of %i", async (max, test) => {
      const { db, queue, work, reaches } = await setScene(test, pg.url, { kind, driver, max });
      const table = uniqueName("effects");
      await pg.sql`create table ${pg.sql(table)} (value integer)`;
      await queue.publishBatch(range(8));
      work(
        ({ value, ack }) =>
          db.transaction(async (tx) => {
            await tx.execute(sql`insert into ${sql.identifier(table)} values (${value})`);
            if (value < 8) await queue.publish(value + 8, { tx });
            await ack({ tx });
          }),
        { concurrency: 4 },
      );

      await reaches({ completed: 16, total: 16 });
      const rows = await pg.sql`select value from ${pg.sql(table)} order by value`;
      test.expect(rows.map(({ value }) => value)).toEqual(range(16));
    });

    it("names the cause when handlers keep renewals from the pool, and then finishes", async (test) => {
      const { db, name, queue, logger, work, reaches } = await setScene(test, pg.url, { kind, driver, max: 2 });
      const finish = gate();
      const runs = [];
      await queue.publishBatch(range(2));
      work(({ value }) => db.transaction(() => runs.push(value) && finish.opened), { concurrency: 2, vtSeconds: 0.5 });

      await test.expect.poll(() => runs).toHaveLength(2);
      await test.expect.poll(() => logger.warnings.join()).toContain("keep the pool larger than `concurrency`");
      await test.expect.poll(() => kind.stored(pg.sql, name)).toMatchObject([{ leased: false }, { leased: false }]);
      finish.open();
      await reaches({ completed: 2, total: 2 });
      test.expect(runs.sort()).toEqual([0, 1]);
    });

    it("keeps renewing other leases while one handler's acknowledging transaction stays open", async (test) => {
      const { db, queue, work, reaches } = await setScene(test, pg.url, { kind, driver });
      const [acked, commit] = [gate(), gate()];
      await queue.publishBatch(["in a transaction", "plain"]);
      let extended;
      work(
        async ({ value, ack, extend }) => {
          if (value === "plain") {
            const [, result] = await Promise.all([(await acked.opened)(60_000), extend(60_000)]);
            extended = result;
            return;
          }
          await db.transaction(async (tx) => {
            await ack({ tx });
            acked.open(extend);
            await commit.opened;
          });
        },
        { concurrency: 2 },
      );

      await reaches({ completed: 1 });
      test.expect(extended).toBe(true);
      commit.open();
      await reaches({ completed: 2, total: 2 });
    });
  });
});
