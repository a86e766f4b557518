import type { WorkOptions } from "pg-boss";
import type { Payload } from "../harness/messages.ts";
import { CONCURRENCY, crash, QUEUE, type System } from "./system.ts";

function pgBoss(name: string, settings: string, notify: boolean, options: WorkOptions): System {
  return {
    name,
    settings: `${settings}. It keeps finished rows, where Millrace and graphile-worker delete them`,
    // `notify` is stored with the queue.
    storage: notify ? "pg-boss with notify" : "pg-boss",
    unfinished: "pgboss.job where state <> 'completed'",
    async open(connectionString) {
      const { PgBoss } = await import("pg-boss");
      const boss = new PgBoss({ connectionString, useListenNotify: notify, ...(notify && { max: CONCURRENCY + 1 }) });
      boss.on("error", crash);
      await boss.start();
      await boss.createQueue(QUEUE, { notify });
      return {
        publish: (payload) => boss.send(QUEUE, payload),
        publishBatch: (payloads, priority) =>
          boss.insert(
            QUEUE,
            payloads.map((data) => ({ data, priority })),
          ),
        async work(handle) {
          await boss.work<Payload>(QUEUE, options, async (jobs) => {
            for (const { data } of jobs) handle(data);
          });
          return { stop: () => boss.offWork(QUEUE) };
        },
        close: () => boss.stop(),
      };
    },
  };
}

export const pgBossDefaults: System = {
  ...pgBoss("pg-boss, defaults", "its defaults, which fetch one job every 2 s", false, {}),
  slow: true,
};

export const pgBossTuned = pgBoss(
  "pg-boss, tuned",
  "`batchSize: 500`, `localConcurrency: 4`, `burstWhenBatchFull`, `useListenNotify` and the queue's `notify`, both polling intervals 0.5 s, a pool of 25",
  true,
  {
    batchSize: 500,
    localConcurrency: 4,
    burstWhenBatchFull: true,
    pollingIntervalSeconds: 0.5,
    notifyPollingIntervalSeconds: 0.5,
  },
);
