// Runs a workflow on each tick of a schedule, three times: `npx tsx examples/scheduler/main.ts`.
import { createDurableScheduler, PostgresWorkflowStorage, type ScheduleTick, trigger, workflow } from "millrace";
import { withDatabase } from "../with-database.js";

await withDatabase(async (db) => {
  const storage = await PostgresWorkflowStorage.create({ db });
  const report = workflow<{ until: Date }>({ name: "report", storage })
    .step("collect", ({ input }) => `Report until ${input.until}`)
    .step("send", ({ prev }) => console.log(prev));

  const scheduler = createDurableScheduler({ db });
  await scheduler.register({ id: "report", cron: "* * * * * *", timezone: "Europe/Paris", overlapPolicy: "queue" });
  console.log("Next:", await scheduler.nextFireTimes("report", 3));

  // The slot names the run, so a tick that is delivered again resumes it. A service would leave out `take`.
  const toWorkflowId = (tick: ScheduleTick): string => `${tick.scheduleId}@${tick.scheduledAt.toISOString()}`;
  await scheduler
    .stream("report")
    .take(3)
    .through(trigger({ workflow: report, toInput: (tick) => ({ until: tick.scheduledAt }), toWorkflowId }))
    .drain();

  for (const { scheduledAt, status } of await scheduler.history("report")) console.log(scheduledAt, status);
  await scheduler.unregister("report");
});
