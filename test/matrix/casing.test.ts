import { getTableColumns } from "drizzle-orm";
import * as t from "drizzle-orm/pg-core";
import { PgChangeStream, PgQueue } from "millrace";
import * as schema from "millrace/schema";
import { postgresDescribe } from "millrace/testing";
import { describe, expect, it } from "vitest";
import { EARLIEST } from "../changes/setup.js";
import { uniqueName } from "../support/scene.js";
import { drivers } from "./drivers.js";

const CASINGS = [
  { casing: "snake_case", columns: `order_id integer, customer_name text` },
  { casing: "camelCase", columns: `"orderId" integer, "customerName" text` },
];

postgresDescribe("Drizzle's casing", (pg) => {
  describe.each(drivers.flatMap((driver) => CASINGS.map((each) => ({ driver, ...each }))))(
    "$casing on $driver.name",
    ({ driver, casing, columns }) => {
      function connect(test) {
        const { db, close } = driver.connect(pg.url, { casing });
        test.onTestFinished(close);
        return db;
      }

      it("streams the changes of a table whose columns have no explicit names", async (test) => {
        const db = connect(test);
        const channel = uniqueName("t");
        const table = t.pgTable(channel, { orderId: t.integer(), customer_name: t.text() });
        await pg.sql.unsafe(`create table ${channel} (${columns})`);
        const whole = new PgChangeStream({ db, channel, table });
        const part = new PgChangeStream({
          db,
          channel: `${channel}_id`,
          table,
          columns: ["orderId"],
          payloadColumn: "orderId",
        });
        for (const changes of [whole, part]) await changes.installTrigger();
        const row = { orderId: 7, customer_name: "a" };
        await db.insert(table).values(row);

        expect(await whole.subscribe(EARLIEST).take(1).toArray()).toEqual([row]);
        expect(await part.subscribe(EARLIEST).take(1).toArray()).toEqual([7]);
      });

      it("selects every column of every table in millrace/schema", async (test) => {
        const db = connect(test);
        const queue = await PgQueue.create(db, uniqueName());
        const id = await queue.publish({ someKey: 1 });
        for (const table of Object.values(schema)) await db.select().from(table);

        const row = (await db.select().from(schema.queueMessages)).find((row) => String(row.id) === id);
        expect(Object.keys(row)).toEqual(Object.keys(getTableColumns(schema.queueMessages)));
        expect(row).toMatchObject({ queue: queue.name, payload: { someKey: 1 } });
      });
    },
  );
});
