import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { iso, openScheduler } from "../scheduler/setup.js";

const HOUR = 3_600_000;
const CHANGES = [
  ["America/New_York", "2024-03-10T07:00Z"],
  ["America/New_York", "2024-11-03T06:00Z"],
  ["Australia/Lord_Howe", "2024-04-06T15:00Z"],
  ["Australia/Lord_Howe", "2024-10-05T15:30Z"],
  ["America/Havana", "2024-03-10T05:00Z"],
];

// test/scheduler/clock-changes.test.ts proves the slots themselves. Here a leader picks them up where another stopped.
postgresDescribe("a scheduler that restarts around a clock change", (pg) => {
  it("fires the slots that were still owed, whichever it had reached", async () => {
    const scheduler = openScheduler(pg.db);
    const owed = new Map();
    for (const [timezone, change] of CHANGES) {
      const [startAt, endAt] = [-2, 2].map((hours) => new Date(Date.parse(change) + hours * HOUR));
      for (const cron of ["*/30 * * * *", "15,45 0-3 * * *"]) {
        const timing = { cron, timezone, startAt, endAt, maxCatchUp: 20 };
        await scheduler.register({ id: "unbroken", ...timing });
        const slots = await scheduler.nextFireTimes("unbroken", 20, { from: new Date(0) });
        expect(slots.length).toBeGreaterThan(3);
        for (const [reached, slot] of slots.entries()) {
          const { id } = await scheduler.register({ id: `${timezone} ${cron} from ${iso([slot])}`, ...timing });
          await pg.sql`update millrace.schedules set next_at = ${slot.toISOString()} where id = ${id}`;
          owed.set(id, iso(slots.slice(reached)));
        }
      }
    }
    await scheduler.unregister("unbroken");
    await scheduler.start();
    await expect.poll(() => pg.sql`select from millrace.schedules where next_at is not null`).toHaveLength(0);

    for (const [id, slots] of owed) {
      expect(iso((await scheduler.history(id)).map(({ scheduledAt }) => scheduledAt)).sort(), id).toEqual(slots);
    }
  });
});
