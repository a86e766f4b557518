import { drizzle } from "drizzle-orm/node-postgres";
import { PgStepQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import nodePg from "pg";
import { expect, it, onTestFinished } from "vitest";
import { collectingLogger } from "../support/logger.js";
import { range, uniqueName } from "../support/scene.js";

const queues = ["a", "b"];
const POLICIES = ["strict-priority", "round-robin", "weighted"];

/** Adds tasks to both queues in turn. `workflow` and `priority` are SQL, and may use the task's number `n`. */
const fill = (pg, { namespace }, count, { workflow = "'w'", priority = 5 } = {}) =>
  pg.sql.unsafe(`
    insert into millrace.step_tasks (namespace, queue, workflow_id, step_name, priority)
    select '${namespace}', case n % 2 when 0 then 'a' else 'b' end, ${workflow}, 's', ${priority}
    from generate_series(1, ${count}) n`);

postgresDescribe("the step queue's fairness", (pg) => {
  const open = () => new PgStepQueue({ db: pg.db, namespace: uniqueName() });
  const inTurn = async (steps, limit) =>
    (await steps.claim({ queues, limit, fairness: "round-robin" })).map((task) => task.workflowId).join("");

  it("strict priority goes by priority and then age, across queues", async () => {
    const steps = open();
    await fill(pg, steps, 30, { priority: "n % 3" });
    const tasks = [];
    for (const limit of [1, 12, 50]) tasks.push(...(await steps.claim({ queues, limit })));

    expect(tasks).toHaveLength(30);
    expect(tasks).toEqual(tasks.toSorted((a, b) => b.priority - a.priority || a.id - b.id));
  });

  it("round robin serves each workflow in turn, within a claim and from one to the next", async () => {
    const steps = open();
    await fill(pg, steps, 500, { workflow: "'x'", priority: 9 });
    await fill(pg, steps, 4, { workflow: "'y'" });
    await fill(pg, steps, 7, { workflow: "'z'", priority: 0 });
    const claims = [];
    for (const limit of [1, 1, 1, 1, 4, 15, 1]) claims.push(await inTurn(steps, limit));

    expect(claims).toEqual(["x", "y", "z", "x", "yzxy", "zxyzxzxzxzxxxxx", "x"]);
  });

  it("round robin takes a workflow's own tasks by priority and then age", async () => {
    const steps = open();
    await fill(pg, steps, 30, { priority: "n % 3" });
    const tasks = await steps.claim({ queues, limit: 50, fairness: "round-robin" });

    expect(tasks).toHaveLength(30);
    expect(tasks).toEqual(tasks.toSorted((a, b) => b.priority - a.priority || a.id - b.id));
  });

  it("weighted draws each priority in proportion, oldest first, however many tasks it has", async () => {
    const DRAWS = 2000;
    const steps = open();
    const shares = { 0: 0.1, 3: 0.3, 6: 0.6 };
    for (const priority in shares) await fill(pg, steps, priority === "0" ? 3 * DRAWS : DRAWS, { priority });
    const tasks = [];
    for (const _ of range(20)) tasks.push(...(await steps.claim({ queues, limit: DRAWS / 20, fairness: "weighted" })));

    expect(tasks).toHaveLength(DRAWS);
    for (const [priority, share] of Object.entries(shares)) {
      const ids = tasks.filter((task) => task.priority === Number(priority)).map((task) => Number(task.id));
      // Seven standard deviations: chance gets past them less than once in ten billion runs.
      expect(Math.abs(ids.length - DRAWS * share)).toBeLessThan(7 * Math.sqrt(DRAWS * share * (1 - share)));
      expect(ids).toEqual(ids.map((_, index) => ids[0] + index));
    }
  });
});

postgresDescribe("the cost of a step claim", (pg) => {
  /** A queue on one connection, which keeps its plans, and what a claim reads there for each task. */
  async function openProbe() {
    await pg.sql`alter table millrace.step_tasks set (autovacuum_enabled = false)`;
    const client = new nodePg.Client({ connectionString: pg.url });
    await client.connect();
    onTestFinished(() => client.end());
    const steps = new PgStepQueue({ db: drizzle(client), logger: collectingLogger(), namespace: uniqueName() });
    const counters = async () =>
      (
        await client.query(`select sum(pg_stat_get_xact_blocks_fetched(oid))::int as buffers,
          sum(pg_stat_get_xact_tuples_returned(oid))::int as entries from pg_class where relname like 'step_tasks%'`)
      ).rows[0];
    async function cost(fairness, limit) {
      await client.query("begin");
      const before = await counters();
      expect(await steps.claim({ queues, limit, fairness })).toHaveLength(limit);
      const after = await counters();
      await client.query("commit");
      return { buffers: (after.buffers - before.buffers) / limit, entries: (after.entries - before.entries) / limit };
    }
    return { steps, cost };
  }

  it("does not grow with a backlog of 100,000, with or without statistics", async () => {
    const { steps, cost } = await openProbe();
    const mix = { workflow: "'w' || n % 5", priority: "n % 3" };
    await fill(pg, steps, 300, mix);
    const small = {};
    for (const fairness of POLICIES) small[fairness] = (await cost(fairness, 20)).buffers;
    await fill(pg, steps, 100_000, mix);

    for (const analysed of [false, true]) {
      if (analysed) await pg.sql`analyze millrace.step_tasks`;
      for (const fairness of POLICIES) {
        // The indexes are two levels deeper. A scan would read thousands of pages.
        const { buffers, entries } = await cost(fairness, 20);
        expect(buffers, fairness).toBeLessThan(3 * small[fairness]);
        expect(entries, fairness).toBeLessThan(50);
      }
    }
  });

  it.for(POLICIES)("grows only in line with its limit: %s", async (fairness) => {
    const { steps, cost } = await openProbe();
    await fill(pg, steps, 1000);

    expect((await cost(fairness, 500)).entries).toBeLessThan(20);
  });
});
