import { drizzle } from "drizzle-orm/pg-proxy";
import { migrate, PgQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { eachKindAndDriver } from "../support/queue-kinds.js";
import { range, setScene } from "../support/scene.js";

postgresDescribe("statements", (pg) => {
  it.for(eachKindAndDriver)("publishes 100,000 messages in one call ($name)", async ({ kind, driver }, test) => {
    const { queue } = await setScene(test, pg.url, { kind, driver });
    const ids = await queue.publishBatch(range(100_000));

    expect(new Set(ids).size).toBe(100_000);
    expect(await queue.metrics()).toMatchObject({ pending: 100_000 });
  });

  it.for(["plain", "costs $1", `it's "$2"`])(
    "works through any other Drizzle driver, in the schema %s",
    async (schema) => {
      await migrate(pg.db, { schema });
      const db = drizzle(async (text, params) => ({ rows: await pg.sql.unsafe(text, params) }));
      const queue = await PgQueue.create(db, "jobs", { schema });
      await queue.publishBatch(["$1", "b"]);

      expect(await queue.subscribe().take(2).toArray()).toEqual(["$1", "b"]);
      expect(await queue.metrics()).toMatchObject({ completed: 2 });
    },
  );
});
