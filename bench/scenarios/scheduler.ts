import { setTimeout as sleep } from "node:timers/promises";
import { createDurableScheduler, type DurableScheduler, type ScheduleDefinition } from "millrace/scheduler";
import { connect } from "../harness/connect.ts";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { median } from "../measure/statistics.ts";

const LONE_TICKS = 15;
const IDLE_SECONDS = 8;
const ZONES = ["UTC", "Europe/Paris", "America/New_York", "Asia/Tokyo"];

async function registerMany(
  scheduler: DurableScheduler,
  count: number,
  timing: Partial<ScheduleDefinition>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    for (let n = next++; n < count; n = next++) {
      await scheduler.register({ id: `s${n}`, timezone: ZONES[n % ZONES.length], ...timing });
    }
  };
  await Promise.all(Array.from({ length: 8 }, lane));
}

/** From a lone schedule's slot to its stream's callback. */
async function lateness(url: string): Promise<number> {
  const { sql, db } = await connect(url);
  const scheduler = createDurableScheduler({ db });
  await scheduler.register({ id: "lone", cron: "* * * * * *" });
  const late = await scheduler
    .stream("lone")
    .take(LONE_TICKS)
    .map((tick) => Date.now() - tick.scheduledAt.getTime())
    .toArray();
  await scheduler.unregister("lone");
  await sql.end();
  return median(late);
}

/** The buffers of our tables that a leader touches each second while nothing is due. */
async function idleBuffers(url: string, count: number): Promise<number> {
  // A backend reports its statistics when it ends, so each phase has a pool of its own.
  async function phase(work: (scheduler: DurableScheduler) => Promise<unknown>, vacuum: boolean): Promise<number> {
    const { sql, db } = await connect(url);
    await work(createDurableScheduler({ db }));
    if (vacuum) await sql`vacuum analyze`;
    await sql.end();
    await sleep(300);
    const observer = await connect(url);
    const [row] = await observer.sql<{ buffers: number }[]>`
      select sum(heap_blks_hit + heap_blks_read + idx_blks_hit + idx_blks_read)::int as buffers
      from pg_statio_user_tables where relname like 'schedule%'`;
    await observer.sql.end();
    return row?.buffers ?? Number.NaN;
  }
  const before = await phase((scheduler) => registerMany(scheduler, count, { cron: "0 0 ? 2 1#5" }), true);
  const after = await phase(async (scheduler) => {
    await scheduler.start();
    await sleep(IDLE_SECONDS * 1000);
    await scheduler.stop();
  }, false);
  return (after - before) / IDLE_SECONDS;
}

/** From the slot that all schedules share until another connection sees all of their ticks. */
async function burst({ url, count }: Run): Promise<number> {
  const { sql, db } = await connect(url);
  const scheduler = createDurableScheduler({ db });
  await scheduler.start();
  const slot = new Date(Math.ceil((Date.now() + 2000 + 3 * count) / 1000) * 1000);
  await registerMany(scheduler, count, { cron: `${slot.getUTCSeconds()} ${slot.getUTCMinutes()} * * * *` });
  if (Date.now() >= slot.getTime()) throw new Error("Registering was not over before the slot.");
  await sleep(slot.getTime() - Date.now());
  while ((await sql`select from millrace.schedule_ticks offset ${count - 1}`).length === 0) await sleep(10);
  const tookMs = Date.now() - slot.getTime();
  await scheduler.stop();
  await sql.end();
  return tookMs;
}

type Name = "lone tick late" | "idle, 1 schedule" | "idle, all schedules" | "all due at once";

async function millrace(run: Run): Promise<Figures<Name>> {
  return {
    "lone tick late": await lateness(run.url),
    "idle, 1 schedule": await idleBuffers(run.url, 1),
    "idle, all schedules": await idleBuffers(run.url, run.count),
    "all due at once": await burst(run),
  };
}

export const scenario: Scenario<Name> = {
  description: "how late ticks are, alone and when all schedules share a slot, and what waiting costs",
  count: 10_000,
  figures: {
    "lone tick late": { unit: "ms", better: "lower" },
    "idle, 1 schedule": { unit: "buffers/s", better: "lower" },
    "idle, all schedules": { unit: "buffers/s", better: "lower" },
    "all due at once": { unit: "ms", better: "lower" },
  },
  contenders: { Millrace: { run: millrace } },
};
