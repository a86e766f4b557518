import { PermanentError, type PgQueue, PostgresWorkflowStorage, workflow } from "millrace";
import { collectingLogger } from "../support/logger.js";
import { tableKind } from "../support/queue-kinds.js";

/** Markup that would be noticed if a page took it for more than text. */
export const MARKUP = `"'><img id="injected" src="x"></pre>&amp;`;

/** A queue in which each of the values has died of `error`. */
export async function queueWithDead(db, name: string, values: unknown[], error: string, kind = tableKind) {
  const queue = await kind.create(db, name, { logger: collectingLogger(), pollIntervalMs: 50 });
  await queue.publishBatch(values);
  const messages = await queue.subscribeAck().take(values.length).toArray();
  await Promise.all(messages.map((message) => message.reject(error)));
  return queue as PgQueue<unknown>;
}

/** A run whose step `charge` has failed, and would pass if it were retried. */
export async function failedRun(db, workflowId: string, options = {}) {
  const storage = await PostgresWorkflowStorage.create({ db, logger: collectingLogger(), ...options });
  let tries = 0;
  const flow = workflow({ name: "checkout", storage })
    .step("reserve", () => ({ shelf: 4, apiKey: "hidden-result" }))
    .step("charge", () => {
      if (++tries === 1) throw new PermanentError("card declined");
    });
  await flow.run({ workflowId, input: { order: 7, password: "hidden-input" } }).catch(() => {});
  return { storage, flow };
}
