import { sql } from "drizzle-orm";
import * as t from "drizzle-orm/pg-core";
import { health, migrate, PgChangeStream, PgQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { describe, expect, it } from "vitest";
import { EARLIEST } from "../changes/setup.js";
import { collectingLogger } from "../support/logger.js";
import { range, setScene, uniqueName } from "../support/scene.js";
import { fail, setStage } from "../workflow/scene.js";
import { drivers } from "./drivers.js";

// What the ordinary suites cannot show in every cell, because they need a second session or the right to run DDL.
postgresDescribe("each feature", (pg) => {
  describe.each(drivers)("on $name", (driver) => {
    it("finds a migrated database current and healthy", async (test) => {
      const { db, logger } = await setScene(test, pg.url, { driver });
      await migrate(db, { logger });
      expect(logger.infos).toEqual([]);
      expect(await health(db, { logger, timeoutMs: 30_000 })).toMatchObject({ ok: true, problems: [] });
    });

    it("says that a schema is not migrated, and works in it once it is", async (test) => {
      const { db } = await setScene(test, pg.url, { driver });
      const options = { schema: uniqueName(`it's "$1"`), logger: collectingLogger() };
      await expect(PgQueue.create(db, "jobs", options)).rejects.toMatchObject({ code: "NOT_MIGRATED" });
      await migrate(db, options);
      const queue = await PgQueue.create(db, "jobs", options);
      await queue.publish("job");
      expect(await queue.subscribe().take(1).toArray()).toEqual(["job"]);
    });

    it("lets timers run while a worker is busy", async (test) => {
      const { queue, work } = await setScene(test, pg.url, { driver });
      let fired = false;
      const endedByTimer = new Promise((resolve) => {
        work(async ({ value }) => {
          if (value === 0) setTimeout(() => (fired = true));
          if (fired || value === 500) resolve(fired);
          else await queue.publish(value + 1);
        });
      });
      await queue.publish(0);
      expect(await endedByTimer).toBe(true);
    });

    it("streams a Drizzle table's changes, and continues a named consumer", async (test) => {
      const { db, logger } = await setScene(test, pg.url, { driver });
      const channel = uniqueName("t");
      const table = t.pgTable(channel, {
        id: t.bigint("id", { mode: "bigint" }),
        paidAt: t.timestamp("paid_at", { withTimezone: true }),
        localAt: t.timestamp("local_at"),
        price: t.numeric("price"),
        ids: t.bigint("ids", { mode: "bigint" }).array(),
        times: t.timestamp("times", { withTimezone: true }).array(),
        doc: t.jsonb("doc"),
        blob: t.customType({ dataType: () => "bytea" })("blob"),
      });
      await pg.sql.unsafe(`create table ${channel} (id bigint, paid_at timestamptz, local_at timestamp, price numeric,
        ids bigint[], times timestamptz[], doc jsonb, blob bytea)`);
      await new PgChangeStream({ db: pg.owner, channel, table }).installTrigger();
      const changes = new PgChangeStream({ db, channel, table, logger, pollIntervalMs: 50 });
      await changes.installTrigger();
      await db.execute(
        sql.raw(`insert into ${channel} select 9007199254740993 + n, at, '2026-03-01 12:00:00.123', 1.10,
          '{9007199254740993,NULL}', array[at], '{"a": [1]}', 'hi'
          from generate_series(0, 2) n, cast('2026-03-01 12:00:00.123Z' as timestamptz) at`),
      );
      const at = new Date("2026-03-01T12:00:00.123Z");
      const same = {
        paidAt: at,
        localAt: at,
        price: "1.10",
        ids: [9007199254740993n, null],
        times: [at],
        doc: { a: [1] },
        blob: Buffer.from("hi"),
      };
      const rows = range(3).map((n) => ({ id: 9007199254740993n + BigInt(n), ...same }));
      const notified = { id: 1n, paidAt: at };
      await changes.notify(notified);

      const next = () =>
        changes
          .subscribe({ consumer: "mirror", ...EARLIEST })
          .take(2)
          .toArray();
      expect([...(await next()), ...(await next())]).toEqual([...rows, notified]);
      expect(await changes.consumers()).toMatchObject([{ position: "4", lag: 0 }]);
      expect([...logger.warnings, ...logger.errors]).toEqual([]);
    });

    it("commits a transactional step's writes and messages once, and revokes its transaction", async (test) => {
      const { db, id, ours, define } = await setStage(test, pg, { driver });
      const queue = await PgQueue.create(db, id);
      await pg.sql.unsafe(`create table ${id} (attempt integer)`);
      const write = (tx, attempt) => tx.execute(sql.raw(`insert into ${id} values (${attempt})`));
      let kept;
      async function book({ tx, attempt }) {
        kept = tx;
        await write(tx, attempt);
        await tx.transaction((inner) => write(inner, 0).then(fail("undone"))).catch(() => {});
        await queue.publish(attempt, { tx });
        if (attempt === 1) fail("no")();
      }
      await define()
        .transaction("book", book, { retry: { backoff: { initialMs: 1 } } })
        .run(ours);

      await expect(async () => write(kept, 3)).rejects.toThrow();
      expect([...(await pg.sql.unsafe(`select attempt from ${id}`))]).toEqual([{ attempt: 2 }]);
      expect(await queue.list()).toMatchObject([{ value: 2 }]);
    });
  });
});
