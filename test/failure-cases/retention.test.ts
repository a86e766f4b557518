import { PgStepQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { beforeAll, expect, it } from "vitest";
import { collect, watchTable } from "../changes/setup.js";
import { openScheduler } from "../scheduler/setup.js";
import { range, setScene } from "../support/scene.js";
import { setStage } from "../workflow/scene.js";

/** Three batches show what millions of rows would: no transaction grows with the backlog. */
const BACKLOG = 4500;
const BATCHES = [2000, 2000, 500];

postgresDescribe("rows past the default retention", (pg) => {
  beforeAll(() =>
    pg.sql.unsafe(`
      create table deletions (n serial, tab text, xid xid8, count integer);
      create function note_deletion() returns trigger language plpgsql as $$ begin
        insert into public.deletions (tab, xid, count)
        select tg_table_name, pg_current_xact_id(), count(*) from gone having count(*) > 0;
        return null;
      end $$`),
  );

  /** Runs `start`, and expects the table's backlog to go in small transactions, and its one recent row to stay. */
  async function expectPruned(table, start) {
    await pg.sql.unsafe(`create trigger noted after delete on millrace.${table}
      referencing old table as gone for each statement execute function note_deletion()`);
    await start();
    const transactions = () => pg.sql`
      select sum(count)::integer as count from deletions where tab = ${table} group by xid order by min(n)`;
    await expect.poll(async () => (await transactions()).map(({ count }) => count)).toEqual(BATCHES);
    expect(await pg.sql`select from millrace.${pg.sql(table)}`).toHaveLength(1);
  }
  const YEAR_AGO = "now() - interval '1 year'";

  it("are pruned from a queue's archive by its worker", async (test) => {
    const { queue, work, reaches } = await setScene(test, pg.url, { ackMode: "archive" });
    await queue.publishBatch(range(BACKLOG + 1));
    await queue
      .subscribe()
      .take(BACKLOG + 1)
      .drain();
    await reaches({ completed: BACKLOG + 1 });
    await pg.sql.unsafe(`update millrace.queue_archive set expires_at = expires_at - interval '1 year'
      where id < (select max(id) from millrace.queue_archive)`);

    await expectPruned("queue_archive", () => work(() => {}));
  });

  it("are pruned from a queue's keys by its worker", async (test) => {
    const { name, work } = await setScene(test, pg.url);
    await pg.sql`select from generate_series(0, ${BACKLOG}::integer) n,
      millrace.publish(${name}, n::text, idempotency_key => n::text)`;
    await pg.sql`delete from millrace.queue_messages where queue = ${name}`;
    await pg.sql`update millrace.queue_keys set expires_at = expires_at - interval '1 year' where key <> '0'`;

    await expectPruned("queue_keys", () => work(() => {}));
  });

  it("are pruned from the change log by a subscriber", async () => {
    const { changes, run } = await watchTable(pg);
    await run(`insert into $t select generate_series(0, ${BACKLOG})`);
    await changes
      .subscribe({ offset: { type: "earliest" } })
      .take(BACKLOG + 1)
      .drain();
    await run(`update millrace.change_log set logged_at = ${YEAR_AGO}
      where position < (select max(position) from millrace.change_log)`);

    await expectPruned("change_log", () => collect((signal) => changes.subscribe({ signal })));
  });

  it("are pruned from the ticks by the leader", async () => {
    const scheduler = openScheduler(pg.db);
    await scheduler.register({ id: "old", intervalMs: 3_600_000 });
    await scheduler.backfill("old", { from: new Date(0), to: new Date(BACKLOG * 3_600_000) });
    await pg.sql.unsafe(`update millrace.schedule_ticks set fired_at = ${YEAR_AGO}`);
    await scheduler.triggerNow("old");

    await expectPruned("schedule_ticks", () => scheduler.start());
  });

  it("are pruned from the runs by a workflow's worker", async (test) => {
    const { define, ours, work } = await setStage(test, pg);
    const flow = define().step("only", () => 1);
    await flow.run(ours);
    await pg.sql.unsafe(`insert into millrace.wf_runs (id, name, version, status, created_at, finished_at)
      select n, 'old', 1, 4, ${YEAR_AGO}, ${YEAR_AGO} from generate_series(1, ${BACKLOG}) n`);

    await expectPruned("wf_runs", () => work(flow));
  });

  it("are pruned from the step queue by its claims", async () => {
    const steps = new PgStepQueue({ db: pg.db, namespace: "own" });
    await Promise.all(range(BACKLOG + 1).map((n) => steps.enqueue({ workflowId: String(n), stepName: "old" })));
    await pg.sql.unsafe(
      `update millrace.step_tasks set status = 4, finished_at = ${YEAR_AGO} where workflow_id <> '0'`,
    );

    await expectPruned("step_tasks", async () => {
      for (const _ of BATCHES) await steps.claim({ queues: ["other"] });
    });
  });
});
