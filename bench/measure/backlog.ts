import { payloadBatches } from "../harness/messages.ts";
import type { Contender, Figure, Figures, Run } from "../harness/scenario.ts";
import type { Client, System } from "../systems/system.ts";
import { withClient } from "./contenders.ts";
import { observe } from "./observer.ts";
import { CAP_SECONDS, timeDrain } from "./time-drain.ts";

const SLOW_CAP_SECONDS = 4;

export const drained: Figure = { unit: "messages/s", better: "higher" };

export const DRAIN_NOTE =
  "Another process publishes the backlog, and each run gets a copy of that database, vacuumed, analyzed and checkpointed. The clock runs from the first call of the handler until the database shows every message done.";

export const CAP_NOTE = `A drain stops after ${CAP_SECONDS} s, or ${SLOW_CAP_SECONDS} s for BullMQ and for a rival on its defaults.`;

export interface Backlog {
  name: string;
  publish(client: Client, count: number): Promise<void>;
}

export const plainBacklog: Backlog = {
  name: "plain",
  async publish(client, count) {
    for (const batch of payloadBatches(count)) await client.publishBatch(batch);
  },
};

export function templateOf(system: System, backlog = plainBacklog): Contender["template"] {
  return {
    key: `${system.storage}, ${backlog.name}`,
    async fill({ url, count }) {
      await withClient(system, url, (client) => backlog.publish(client, count));
      // Otherwise autovacuum would visit the template during somebody's run.
      await observe(url, async (observer) => observer`vacuum analyze`);
    },
  };
}

export function drain(
  system: System,
  run: Run,
  capSeconds = system.slow ? SLOW_CAP_SECONDS : CAP_SECONDS,
): Promise<Figures<"drained">> {
  return withClient(system, run.url, (client) =>
    timeDrain(run, { unfinished: system.unfinished, start: client.work, capSeconds }),
  );
}

export function drainer(system: System, backlog = plainBacklog): Contender<"drained"> {
  return { template: templateOf(system, backlog), run: (run) => drain(system, run) };
}
