import { PostgresWorkflowStorage, workflow } from "millrace";
import { advanceRun, postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { boom, errorOf } from "../queue/helpers.js";

const DAY_MS = 86_400_000;

postgresDescribe("advanceRun", (pg) => {
  const define = async (name) => workflow({ name, storage: await PostgresWorkflowStorage.create({ db: pg.db }) });
  async function started(flow, workflowId = flow.name) {
    await flow.start({ workflowId });
    return (days) => advanceRun({ workflow: flow, workflowId, ms: days * DAY_MS });
  }

  it("passes a week's sleep, no sooner, and only for that run", async () => {
    const flow = (await define("trial")).sleep("week", 7 * DAY_MS).step("end", () => "over");
    const [advance, advanceOther] = [await started(flow), await started(flow, "other")];
    await advanceOther(0);
    expect(await advance(6)).toMatchObject({ status: "waiting", waitingFor: "week" });
    expect(await advance(1)).toMatchObject({ status: "completed", result: "over" });
    expect(await advanceOther(6)).toMatchObject({ status: "waiting" });
  });

  it("spends its time over sleeps, backoffs and signal timeouts in turn", async () => {
    let tries = 0;
    const retry = { maxAttempts: 2, backoff: { initialMs: DAY_MS, maxMs: DAY_MS, jitter: 0 } };
    const flow = (await define("chain"))
      .sleep("until", () => new Date(Date.now() + DAY_MS))
      .step("flaky", () => ++tries === 1 && boom(), { retry })
      .waitForSignal("approval", { timeoutMs: DAY_MS });
    const advance = await started(flow);
    expect(await advance(2.5)).toMatchObject({ status: "waiting", waitingFor: "approval" });
    expect(await advance(0.5)).toMatchObject({ status: "failed", error: expect.stringContaining("timed out") });
  });

  it("stops at a signal that has no timeout", async () => {
    const flow = (await define("patient")).waitForSignal("go");
    const advance = await started(flow);
    expect(await advance(365)).toMatchObject({ status: "waiting" });
    await flow.signal("patient", "go", 1);
    expect(await advance(0)).toMatchObject({ status: "completed", result: 1 });
  });

  it("reaches a child's sleep, beside a worker", async () => {
    const storage = await PostgresWorkflowStorage.create({ db: pg.db });
    const child = workflow({ name: "child", storage }).sleep("week", 7 * DAY_MS);
    const flow = workflow({ name: "parent", storage }).child("nap", child, () => null);
    const advance = await started(flow);
    const worker = flow.work();
    try {
      expect(await advance(6)).toMatchObject({ status: "waiting" });
      expect(await advance(1)).toMatchObject({ status: "completed" });
    } finally {
      await worker.stop();
    }
  });

  it("refuses an unknown run and a negative time", async () => {
    const flow = (await define("idle")).sleep("nap", 1);
    await errorOf("RUN_NOT_FOUND", () => advanceRun({ workflow: flow, workflowId: "none", ms: 1 }));
    await errorOf("INVALID_ARGUMENT", () => advanceRun({ workflow: flow, workflowId: "none", ms: -1 }));
  });
});
