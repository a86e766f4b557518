import { PgQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { withConnection } from "../../src/testing/connect.js";
import { type Invocation, invoke } from "./invoke.js";

postgresDescribe("setting up with the millrace command", (pg) => {
  const cli = (args: string): Promise<Invocation> => invoke(args, { url: pg.url });
  const json = async (args: string) => JSON.parse((await cli(`${args} --json`)).stdout);
  const finding = async (name: string) => (await json("doctor")).find(({ check }) => check === name);

  it("says that migrations are pending, and applies them once", async () => {
    expect(await cli("doctor --schema fresh")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("0000_queue"),
    });
    expect(await cli("status --schema fresh")).toMatchObject({ code: 0, stdout: expect.stringContaining("pending") });
    expect((await cli("runs list --schema fresh")).stderr).toContain("millrace migrate");
    expect((await json("migrate --schema fresh")).applied).toContain("0000_queue");
    expect((await json("migrate --schema fresh")).applied).toEqual([]);
    expect((await cli("doctor --schema fresh")).code).toBe(0);
  });

  it("prints a script that can run twice, and leaves `migrate` nothing to do", async () => {
    const place = "--schema Script's --table-prefix own_";
    const { stdout } = await invoke(`migrate --sql ${place}`);
    for (const _ of [1, 2]) await withConnection(pg.url, (db) => db.$client.unsafe(stdout));
    expect((await json(`migrate ${place}`)).applied).toEqual([]);
    expect(await invoke(`publish jobs --create --schema Script's`, { url: pg.url, input: ["1"] })).toMatchObject({
      code: 0,
    });
  });

  it("warns of a backlog that nobody consumes", async () => {
    await (await PgQueue.create(pg.db, "forgotten")).publish(1);
    expect((await finding("backlogs")).level).toBe("ok");
    await pg.sql`update millrace.queue_messages set enqueued_at = now() - interval '3h', due_at = now() - interval '3h'`;
    expect(await finding("backlogs")).toMatchObject({ level: "warn", message: expect.stringContaining("forgotten") });
  });

  it("warns of clock skew", async () => {
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 3_600_000 });
    onTestFinished(() => void vi.useRealTimers());
    expect(await finding("clock")).toMatchObject({ level: "warn", message: expect.stringContaining("ahead of") });
  });

  it("serves the dashboard until it is stopped", async () => {
    let url = "";
    const whileServing = async (stdout: string): Promise<void> => {
      url = JSON.parse(stdout).url;
      expect(new URL(url).hostname).toBe("127.0.0.1");
      expect((await fetch(url, { redirect: "manual" })).status).toBeLessThan(400);
    };
    expect((await invoke("dashboard --port 0 --json", { url: pg.url, whileServing })).code).toBe(0);
    expect(url).not.toBe("");
  });
});
