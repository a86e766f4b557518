import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { iso, openScheduler } from "./setup.js";

postgresDescribe("cron expressions", (pg) => {
  // A Thursday.
  const from = new Date("2026-01-01T00:00:00Z");
  async function next(definition, count) {
    const scheduler = openScheduler(pg.db);
    const { id } = await scheduler.register({ id: "typed", ...definition });
    return iso(await scheduler.nextFireTimes(id, count, { from })).map((time) => time.slice(5));
  }

  it.each([
    ["  30\t9  * *   * ", ["01-01T09:30Z", "01-02T09:30Z"]],
    ["*/20 * * * * *", ["01-01T00:00:20.000Z", "01-01T00:00:40.000Z", "01-01T00:01Z"]],
    ["0 9 * * Monday", ["01-05T09:00Z", "01-12T09:00Z"]],
    ["0 9 * * tues, THURS", ["01-01T09:00Z", "01-06T09:00Z"]],
    ["0 9 * * SAT-SUN", ["01-03T09:00Z", "01-04T09:00Z", "01-10T09:00Z"]],
    ["0 9 * * fri-mon", ["01-02T09:00Z", "01-03T09:00Z", "01-04T09:00Z", "01-05T09:00Z", "01-09T09:00Z"]],
    ["0 9 * * 7", ["01-04T09:00Z", "01-11T09:00Z"]],
    ["0 9 * * 0,7,SUN", ["01-04T09:00Z", "01-11T09:00Z"]],
    ["0 9 * * MON-WED,wednesday", ["01-05T09:00Z", "01-06T09:00Z", "01-07T09:00Z", "01-12T09:00Z"]],
    ["0 0 1 march,JUL,April ?", ["03-01T00:00Z", "04-01T00:00Z", "07-01T00:00Z"]],
    ["0 0 1 NOV-FEB *", ["02-01T00:00Z", "11-01T00:00Z"]],
    ["0 23-1 * * *", ["01-01T01:00Z", "01-01T23:00Z", "01-02T00:00Z"]],
    ["0 0 l * ?", ["01-31T00:00Z", "02-28T00:00Z"]],
    ["0 0 15,L * *", ["01-15T00:00Z", "01-31T00:00Z"]],
    ["0 0 ? * friL", ["01-30T00:00Z", "02-27T00:00Z"]],
    ["0 0 * * 1L,5L", ["01-26T00:00Z", "01-30T00:00Z"]],
    ["0 0 ? * mon#2", ["01-12T00:00Z", "02-09T00:00Z"]],
    ["0 0 13 * FRI", ["01-02T00:00Z", "01-09T00:00Z", "01-13T00:00Z"]],
    ["@midnight", ["01-02T00:00Z"]],
    ["@Daily", ["01-02T00:00Z"]],
    ["@hourly", ["01-01T01:00Z"]],
    ["@weekly", ["01-04T00:00Z"]],
    ["@monthly", ["02-01T00:00Z"]],
  ])("reads %j", async (cron, expected) => {
    expect(await next({ cron }, expected.length)).toEqual(expected);
  });

  it("draws H from the schedule's id, the same each time", async () => {
    const ids = ["a", "b", "c", "d", "a"];
    const times = [];
    for (const id of ids) times.push(...(await next({ id, cron: "h H(1-5) * * *" }, 1)));
    expect(times[4]).toBe(times[0]);
    expect(new Set(times).size).toBe(4);
    for (const time of times) expect(time).toMatch(/^01-01T0[1-5]:/);
  });

  it.each([
    [{ cron: " " }, "it is empty"],
    [{ cron: "* * * *" }, "it has 4 fields"],
    [{ cron: "0 0 0 1 1 * 2030" }, "it has 7 fields"],
    [{ cron: "0 0 30 2 *" }, "no date that exists"],
    [{ cron: "0 0 31 APR,JUN *" }, "no date that exists"],
    [{ cron: "60 * * * *" }, 'minute field, "60"'],
    [{ cron: "*/90 * * * *" }, "use `intervalMs`"],
    [{ cron: "0 0 15W * *" }, '"W" is not supported'],
    [{ cron: "? * * * *" }, '"?" is not supported'],
    [{ cron: "0 0 * * FUNDAY" }, '"FUNDAY" is not a name'],
    [{ cron: "1, * * * *" }, "minute field"],
    [{ cron: "0 H(1-5),3 * * *" }, "H cannot be part of a list"],
    [{ cron: "@daily", timezone: "BST" }, '"BST" is unknown'],
    [{ cron: "@reboot" }, "supported shorthands"],
    [{ cron: "@daily", timezone: "Mars/Olympus" }, '"Mars/Olympus" is unknown'],
    [{ cron: "@daily", intervalMs: 5 }, "exactly one of"],
    [{}, "exactly one of"],
    [{ intervalMs: 0 }, "`intervalMs` must be"],
    [{ cron: "@daily", timeZone: "UTC" }, "no option `timeZone`"],
    [{ cron: "@daily", startAt: new Date(2), endAt: new Date(1) }, "`endAt` is before"],
    [{ cron: "@daily", payload: 1 }, "needs a `queue`"],
    [{ cron: "@daily", queue: "q", overlapPolicy: "cancel" }, '"allow" or "skip"'],
    [{ cron: "@daily", metadata: { n: 1n } }, "$.n is a BigInt"],
  ])("refuses %o, and stores nothing", async (definition, cause) => {
    const scheduler = openScheduler(pg.db);
    await expect(scheduler.register({ id: "refused", ...definition })).rejects.toThrow(cause);
    expect(await scheduler.get("refused")).toBeNull();
  });
});
