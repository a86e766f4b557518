import { setTimeout as sleep } from "node:timers/promises";
import { createDurableScheduler, trigger, workflow } from "millrace";
import type { Load } from "../fleet.js";
import type { Note } from "../ledger.js";
import { EFFECT_LANES, effects, LEASE_SECONDS, type Message, type Model, OUTBOX_LANES, PLAIN_LANES } from "./model.js";
import type { Pool } from "./pool.js";

/**
 * Consumes every lane, the ticks and the changes. Nothing here restarts a stream: one that rejects ends the process,
 * which the audit reports.
 */
export function work(pool: Pool, { queues, changes, storage }: Model, note: Note, { thinkMs }: Load): void {
  const lease = { vtSeconds: LEASE_SECONDS };

  for (const lane of [...PLAIN_LANES, ...OUTBOX_LANES]) {
    queues[lane].work(({ value }) => note("handled", lane, [value.id]), { ...lease, concurrency: 8 });
  }

  for (const lane of [...EFFECT_LANES, "cron"] as const) {
    queues[lane].work(
      async ({ value, headers, ack }) => {
        const id = lane === "cron" ? String(Date.parse(String(headers["x-millrace-scheduled-at"]))) : value.id;
        note("handled", lane, [id]);
        await sleep(thinkMs);
        await pool.transaction(async (tx) => {
          await tx.insert(effects).values({ lane, id });
          await ack({ tx });
        });
      },
      { ...lease, concurrency: 3 },
    );
  }

  createDurableScheduler({ db: pool.db })
    .stream("ticks", { ...lease, maxAttempts: 1000 })
    .forEach((tick) => note("handled", "ticks", [`${tick.scheduledAt.getTime()}@${tick.firedAt.getTime()}`]));

  changes
    .subscribe({ ...lease, consumer: "audit" })
    .forEach((row) => note("handled", "changes", [`${row.id}@${row.version}`]));

  const flow = workflow<Message>({ name: "flow", storage })
    .step("begin", ({ input }) => note("handled", "flows", [input.id]))
    .transaction(
      "book",
      async ({ input, tx }) => void (await tx.insert(effects).values({ lane: "flows", id: input.id })),
    )
    .sleep("rest", 50)
    .step("end", ({ input }) => note("handled", "flow_ends", [input.id]));
  queues.flows
    .subscribe(lease)
    .through(trigger({ workflow: flow, toInput: (message) => message, toWorkflowId: ({ id }) => id, concurrency: 3 }))
    .drain();
}
