import { postgresDescribe } from "millrace/testing";
import { beforeAll, expect, it } from "vitest";
import { startChild } from "../support/child.js";
import { range } from "../support/scene.js";
import { everyKind } from "./fixtures/every-kind.js";
import { createEffects, setStage } from "./scene.js";

const killedAtCommit = new URL("./fixtures/killed-at-commit.ts", import.meta.url);
const held = new URL("./fixtures/held.ts", import.meta.url);

postgresDescribe("workflows across processes", (pg) => {
  beforeAll(() => createEffects(pg));

  /** Kills a process at its first commit, another at its second, and so on until one gets to the end. */
  async function killAtEachCommit(test, input, verify) {
    const { id, storage, work, history } = await setStage(test, pg, { max: 4 });
    let next = 1;
    let kills = 0;
    async function killAndRecover(commit) {
      const workflowId = `${id}_${commit}`;
      const env = { URL: pg.url, ID: workflowId, INPUT: JSON.stringify(input), KILL_AT: String(commit) };
      const { code, signal, stderr } = await startChild(killedAtCommit, env, test).exited;
      expect(signal === "SIGKILL" || code === 0, stderr).toBe(true);
      const before = await history(workflowId);
      const ran = [];
      const flow = everyKind(workflowId, storage, (step) => ran.push(step));
      await flow.signal(workflowId, "approval", "yes");
      const worker = work(flow, { queues: ["far"] });
      const outcome = await flow.result(workflowId).catch((error) => error);
      await worker.stop();

      const where = `killed at commit ${commit}`;
      expect(
        ran.filter((step) => before.includes(`${step} completed`)),
        where,
      ).toEqual([]);
      const effects = await pg.sql`select what from effects where run = ${workflowId} order by n`;
      verify({ outcome, effects: effects.map(({ what }) => what), history: await history(workflowId), where });
      return signal === "SIGKILL";
    }
    await Promise.all(
      range(5).map(async () => {
        while (await killAndRecover(next++)) kills++;
      }),
    );
    return kills;
  }

  it("ends with the same result, and each transaction once, at whichever commit it is killed", async (test) => {
    const kills = await killAtEachCommit(test, { n: 1 }, ({ outcome, effects, where }) => {
      expect(outcome, where).toEqual({
        plain: 2,
        book: "book",
        flaky: 2,
        both: { a: "a", b: "b" },
        each: [10, 20],
        child: "inner",
        queued: 4,
        approval: "yes",
        settle: "settle",
      });
      expect(effects, where).toEqual(["book", "inner", "settle"]);
    });
    expect(kills).toBeGreaterThan(20);
  }, 180_000);

  it("undoes each step once, in reverse, at whichever commit after its failure it is killed", async (test) => {
    const kills = await killAtEachCommit(test, { n: 1, fails: true }, ({ outcome, effects, history, where }) => {
      expect(outcome.message, where).toMatch(/failed\. Step "end": (Error: )?no$/);
      expect(effects, where).toEqual(["book", "inner", "settle", "unsettle", "unbook"]);
      expect(
        history.filter((line) => line.includes("[undo]")),
        where,
      ).toEqual(["settle", "queued", "child", "book", "plain"].map((step) => `${step}[undo] completed`));
    });
    expect(kills).toBeGreaterThan(8);
  }, 180_000);

  it("gives two processes that run one id the result of one execution, and a third that only waits", async (test) => {
    const { id, define } = await setStage(test, pg);
    const children = range(2).map(() => startChild(held, { URL: pg.url, ID: id }));
    await Promise.all(children.map((child) => child.waitForLine("asked")));
    const owner = await Promise.any(children.map((child) => child.waitForLine("started").then(() => child)));
    const watched = define()
      .step("held", () => "ran here")
      .result(id);
    owner.kill("SIGUSR2");
    for (const child of children) expect(await child.waitForLine("result")).toBe(`result ${owner.pid}`);
    expect(await watched).toBe(owner.pid);
    expect(children.filter(({ lines }) => lines.includes("started"))).toHaveLength(1);
  });

  it.for([
    ["run", undefined],
    ["queued step", "far"],
  ])("has a worker take over the %s of a killed process, with no attempt spent", async ([, queue], test) => {
    const { id, ours, define, work } = await setStage(test, pg);
    const flow = define().step("held", ({ attempt }) => `attempt ${attempt}`, { queue });
    const child = startChild(held, { URL: pg.url, ID: id, LEASE_MS: "300", ...(queue && { SERVE: queue }) });
    const running = queue && flow.run(ours);
    await child.waitForLine("started");
    child.kill("SIGKILL");
    work(flow, { queues: queue ? [queue] : [] });
    expect(await (running ?? flow.result(id))).toBe("attempt 1");
  });
});
