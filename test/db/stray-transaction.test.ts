import { sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { PgQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import nodePg from "pg";
import { it } from "vitest";
import { Database } from "../../src/db/database.js";
import { startProxy } from "../support/proxy.js";
import { uniqueName } from "../support/scene.js";

// pg drops a ROLLBACK that times out behind another statement, and Drizzle returns the connection to the pool.
postgresDescribe("a pg connection that the application left in a transaction", (pg) => {
  it.concurrent.for(["select 1", "select 1 / 0"])("confirms no publish, after `%s`", async (statement, test) => {
    const proxy = await startProxy(pg.url, test);
    const pool = new nodePg.Pool({ connectionString: proxy.url, max: 1 });
    test.onTestFinished(() => pool.end());
    const db = drizzle(pool);
    const name = uniqueName();
    const queue = await PgQueue.create(db, name);
    const running = db.transaction((tx) => {
      // Only these two statements get a deadline, so that a busy machine times out no other.
      const { connectionParameters } = tx.session.client;
      connectionParameters.query_timeout = 20;
      proxy.silence();
      pool.once("release", () => Object.assign(connectionParameters, { query_timeout: 0 }));
      return tx.execute(sql.raw(statement));
    });
    await test.expect(running).rejects.toThrow();
    proxy.resume();

    await test.expect(queue.publish("refused")).rejects.toMatchObject({ code: "DATABASE_UNAVAILABLE" });
    await queue.publish("kept");
    test.expect(await (await PgQueue.create(pg.db, name)).metrics()).toMatchObject({ pending: 1 });
  });

  it("commits none of its writes with a transaction of ours", async (test) => {
    const pool = new nodePg.Pool({ connectionString: pg.url, max: 1 });
    test.onTestFinished(() => pool.end());
    await pool.query("begin; create table abandoned ()");

    const ours = new Database(drizzle(pool)).transaction(async () => {});
    await test.expect(ours).rejects.toMatchObject({ code: "DATABASE_UNAVAILABLE" });
    test.expect((await pool.query("select to_regclass('abandoned') as name")).rows).toEqual([{ name: null }]);
  });
});
