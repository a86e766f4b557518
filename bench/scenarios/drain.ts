import { Logger, makeWorkerUtils, run as runGraphileWorker } from "graphile-worker";
import { PgQueue } from "millrace";
import { connect } from "../harness/connect.ts";
import { type Payload, payloadBatches } from "../harness/messages.ts";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { timeDrain } from "../harness/time-drain.ts";

const CONCURRENCY = 24;

async function millrace(run: Run): Promise<Figures<"drained">> {
  const { sql, db } = await connect(run.url);
  const queue = await PgQueue.create<Payload>(db, "bench");
  for (const batch of payloadBatches(run.count)) await queue.publishBatch(batch);

  const seconds = await timeDrain(run, {
    table: "millrace.queue_messages",
    start: async (handle) => queue.work(async ({ value }) => handle(value), { concurrency: CONCURRENCY }),
  });
  await sql.end();
  return { drained: run.count / seconds };
}

async function graphileWorker(run: Run): Promise<Figures<"drained">> {
  // The settings of https://worker.graphile.org/docs/performance, with logging off.
  const worker: GraphileConfig.WorkerOptions = {
    connectionString: run.url,
    concurrentJobs: CONCURRENCY,
    maxPoolSize: CONCURRENCY + 1,
    localQueue: { size: 500 },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
    logger: new Logger(() => () => {}),
  };
  const utils = await makeWorkerUtils({ preset: { worker } });
  await utils.migrate();
  for (const batch of payloadBatches(run.count)) {
    await utils.addJobs(batch.map((payload) => ({ identifier: "bench", payload })));
  }
  await utils.release();

  const seconds = await timeDrain(run, {
    table: "graphile_worker._private_jobs",
    start: (handle) =>
      runGraphileWorker({
        preset: { worker },
        noHandleSignals: true,
        taskList: { bench: async (payload) => handle(payload as Payload) },
      }),
  });
  return { drained: run.count / seconds };
}

export const scenario: Scenario<"drained"> = {
  description: `one process works through a backlog, ${CONCURRENCY} messages at a time, with an empty handler`,
  count: 100_000,
  figures: { drained: { unit: "messages/s", better: "higher" } },
  contenders: { Millrace: millrace, "graphile-worker, tuned": graphileWorker },
};
