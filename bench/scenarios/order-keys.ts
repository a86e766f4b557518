import { PgQueue } from "millrace";
import { connect } from "../harness/connect.ts";
import { type Payload, payloadBatches } from "../harness/messages.ts";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { timeDrain } from "../measure/time-drain.ts";
import { work } from "../systems/millrace.ts";

const PER_KEY = 10;
const BLOCKED_PER_MESSAGE = 10;

async function drain(run: Run, blocked: number): Promise<Figures<"drained">> {
  const { sql, db } = await connect(run.url);
  const queue = await PgQueue.create<Payload>(db, "bench");
  await queue.publish({ index: 0, to: "", subject: "" }, { orderKey: "blocked", delay: 86_400 });
  for (const batch of payloadBatches(blocked)) await queue.publishBatch(batch, { orderKey: "blocked" });
  const payloads = [...payloadBatches(run.count)].flat();
  for (let start = 0; start < payloads.length; start += PER_KEY) {
    await queue.publishBatch(payloads.slice(start, start + PER_KEY), { orderKey: `key-${start}` });
  }
  await sql`create view other_keys as select from millrace.queue_messages
    where queue = 'bench' and dead_at is null and order_key > 'blocked'`;

  const figures = await timeDrain(run, {
    unfinished: "public.other_keys",
    start: async (handle) => work(queue, handle),
  });
  await sql.end();
  return figures;
}

export const scenario: Scenario<"drained"> = {
  description: `one process drains keys of ${PER_KEY} messages each, with and without ${BLOCKED_PER_MESSAGE} times as many messages blocked behind another key`,
  count: 10_000,
  figures: { drained: { unit: "messages/s", better: "higher" } },
  contenders: {
    "Millrace, one key blocked": { run: (run) => drain(run, run.count * BLOCKED_PER_MESSAGE) },
    "Millrace, none blocked": { run: (run) => drain(run, 0) },
  },
};
