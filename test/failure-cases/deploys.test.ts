import { migrate, PgChangeStream, PgQueue, PgStepQueue, PostgresWorkflowStorage, workflow } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { describe, expect, it } from "vitest";
import { NEVER, openScheduler } from "../scheduler/setup.js";
import { drivers } from "../support/drivers.js";
import { uniqueName } from "../support/scene.js";

/** What a process does at boot. Gives a function that takes a value once through every feature. */
async function boot(db, schema) {
  await migrate(db, { schema });
  const queue = await PgQueue.create(db, "jobs", { schema, ackMode: "archive" });
  const storage = await PostgresWorkflowStorage.create({ db, schema });
  const flow = workflow({ name: "echo", storage }).transaction("echo", ({ input }) => input);
  const steps = new PgStepQueue({ db, schema });
  await steps.ensureTable();
  const changes = new PgChangeStream({ db, schema, channel: "rows", table: `public.${schema}` });
  await changes.installTrigger();
  const scheduler = openScheduler(db, { schema });
  await scheduler.register({ id: "rare", cron: NEVER });
  await scheduler.start();

  async function use(n) {
    await queue.publish(n, { idempotencyKey: String(n), orderKey: "one" });
    expect(await queue.subscribe().take(1).toArray()).toEqual([n]);
    expect(await flow.run({ workflowId: String(n), input: n })).toBe(n);
    await steps.enqueue({ workflowId: "own", stepName: "step", input: n });
    const [{ taskId, input }] = await steps.claim({ queues: ["default"] });
    expect([input, await steps.complete({ taskId })]).toEqual([n, true]);
    await db.execute(`insert into public.${schema} values (${n})`);
    const unseen = changes.subscribe({ consumer: "reader", offset: { type: "earliest" } });
    expect(await unseen.take(1).toArray()).toEqual([{ n }]);
    await scheduler.triggerNow("rare");
    expect(await scheduler.stream("rare").take(1).toArray()).toMatchObject([{ kind: "manual" }]);
  }
  return { use, stop: () => scheduler.stop() };
}

postgresDescribe("a rolling deploy", (pg) => {
  describe.each(drivers)("$name", (driver) => {
    async function deployed(test) {
      const schema = uniqueName("deploy");
      await pg.sql`create table ${pg.sql(schema)} (n integer)`;
      // Few connections, so that those which hold the old plans are used again.
      const { db, close } = driver.connect(pg.url, { max: 2 });
      test.onTestFinished(close);
      const old = await boot(db, schema);
      await old.use(1);
      const tables = await pg.sql`
        select format('%I.%I', schemaname, tablename) as name from pg_tables where schemaname = ${schema}`;
      return { db, schema, old, tables: tables.map(({ name }) => name) };
    }

    it("leaves every feature of a running process working when each table gains a column", async (test) => {
      const { db, schema, old, tables } = await deployed(test);
      for (const table of tables) await pg.sql.unsafe(`alter table ${table} add column novelty text`);
      await pg.sql`insert into ${pg.sql(schema)}.millrace_migrations (scope, name, breaking) values ('', '9999_future', false)`;

      await old.use(2);
      await old.stop();
      await (await boot(db, schema)).use(3);
    });

    it("starts and uses every feature while a backup and a long writer hold each table", async (test) => {
      const { db, schema, old, tables } = await deployed(test);
      await old.stop();

      await pg.sql.begin(async (holder) => {
        // This conflicts with all that a backup's ACCESS SHARE does, and more.
        await holder.unsafe(`lock table ${[...tables, `public.${schema}`]} in row exclusive mode`);
        await holder`select pg_current_xact_id()`;
        await (await boot(db, schema)).use(2);
      });
    });
  });
});
