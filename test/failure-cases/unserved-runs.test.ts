import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { gate } from "../support/scene.js";
import { setStage } from "../workflow/scene.js";

const HOUR = 3_600_000;

postgresDescribe("a run that waits for a queued step", (pg) => {
  it("is overdue while no worker serves the step's queue, and again when its worker has died", async (test) => {
    const { id, ours, define, storage, work, reaches } = await setStage(test, pg, { defaultLockDurationMs: HOUR });
    const [started, finish] = [gate(), gate()];
    const flow = define().step("render", () => started.open() ?? finish.opened, { queue: "gpu" });
    const overdue = async (overdueMs) => (await storage.listRuns({ name: id, overdueMs })).map((run) => run.workflowId);
    const age = (column) => pg.sql`
      update millrace.step_tasks set ${pg.sql(column)} = now() - interval '2 hours' where workflow_id = ${id}`;
    await flow.start(ours);
    work(flow);
    await reaches({ status: "waiting" });
    expect(await overdue(HOUR)).toEqual([]);
    await age("created_at");
    expect(await overdue(HOUR)).toEqual([id]);

    // With its one slot taken, this worker cannot claim the task a second time.
    work(flow, { queues: ["gpu"], runs: false, concurrency: 1 });
    await started.opened;
    expect(await overdue(0)).toEqual([]);
    await age("lease_until");
    expect(await overdue(HOUR)).toEqual([id]);

    finish.open("done");
    expect(await flow.result(id)).toBe("done");
    expect(await overdue(0)).toEqual([]);
  });

  it("is not overdue while it waits for a signal", async (test) => {
    const { id, ours, define, storage, work, reaches } = await setStage(test, pg);
    const flow = define()
      .step("render", () => 1, { queue: "gpu" })
      .waitForSignal("approval");
    await flow.start(ours);
    work(flow, { queues: ["gpu"] });
    await reaches({ status: "waiting", waitingFor: "approval" });

    await expect.poll(() => storage.listRuns({ name: id, overdueMs: 0 })).toEqual([]);
  });
});
