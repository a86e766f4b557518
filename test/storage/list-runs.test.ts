import { InvalidArgumentError, PostgresWorkflowStorage, workflow } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { beforeAll, expect, it } from "vitest";
import { collectingLogger } from "../support/logger.js";

const day = (number) => new Date(Date.UTC(2020, 0, number));

postgresDescribe("listRuns", (pg) => {
  let storage;
  /** The runs' ids, with the one child as "k". */
  const list = async (filter) =>
    (await storage.listRuns(filter)).map((run) => (run.parentId ? "k" : run.workflowId)).join("");

  beforeAll(async () => {
    storage = await PostgresWorkflowStorage.create({ db: pg.db, logger: collectingLogger() });
    const define = (name, version = 1) =>
      workflow({ name, version, storage }).step("only", ({ input }) => (input ? Promise.reject(new Error(input)) : 1));
    await define("pay").run({ workflowId: "a" });
    await expect(define("pay").run({ workflowId: "b", input: "declined" })).rejects.toThrow("declined");
    await define("pay", 2).start({ workflowId: "c" });
    await define("ship").start({ workflowId: "d" });
    await define("ship")
      .child("pack", define("pack"), () => undefined)
      .run({ workflowId: "e" });
    // Three share an instant, so that a page can end among them.
    for (const [id, number] of Object.entries({ a: 1, b: 2, c: 2, d: 2, e: 3 }))
      await pg.sql`update millrace.wf_runs set created_at = ${day(number).toISOString()} where id = ${id}`;
    await pg.sql`update millrace.wf_runs set due_at = now() - interval '2 hours' where id = 'c'`;
  });

  it.for([
    [undefined, "kedcba"],
    [{ name: "pay" }, "cba"],
    [{ name: "none" }, ""],
    [{ version: 2 }, "c"],
    [{ version: 0 }, ""],
    [{ status: "failed" }, "b"],
    [{ status: ["pending", "failed"] }, "dcb"],
    [{ parentId: "e" }, "k"],
    [{ createdAfter: day(2) }, "kedcb"],
    [{ createdBefore: day(2) }, "a"],
    [{ overdueMs: 3_600_000 }, "c"],
    [{ overdueMs: 0 }, "dc"],
    [{ name: "pay", status: "completed", createdBefore: day(3) }, "a"],
    [{ name: "pay", after: "c", limit: 1 }, "b"],
  ])("filters by %j", async ([filter, ids]) => {
    expect(await list(filter)).toBe(ids);
  });

  it.for([1, 2, 4])("pages by %i with no gap or repeat", async (limit) => {
    const runs = [];
    for (;;) {
      const page = await storage.listRuns({ limit, after: runs.at(-1)?.workflowId });
      expect(page.length).toBeLessThanOrEqual(limit);
      if (page.length === 0) break;
      runs.push(...page);
    }
    expect(runs).toEqual(await storage.listRuns());
  });

  it("says so when the run that a page follows is gone, instead of ending the list", async () => {
    await expect(storage.listRuns({ after: "pruned" })).rejects.toMatchObject({ code: "RUN_NOT_FOUND" });
  });

  it("gives what getRun gives", async () => {
    expect(await storage.listRuns({ status: "failed" })).toEqual([await storage.getRun("b")]);
  });

  it.for([{ status: "done" }, { status: [] }, { limit: 0 }, { createdAfter: "2020" }, { id: "a" }])(
    "refuses %j",
    (filter) => expect(storage.listRuns(filter)).rejects.toThrow(InvalidArgumentError),
  );
});
