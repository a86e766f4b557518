import { BATCH_SIZE, payloadBatches } from "../harness/messages.ts";
import { BEST_RIVAL, type Figures, type Run, type Scenario } from "../harness/scenario.ts";
import { contendersOf, withClient } from "../measure/contenders.ts";
import { observe, requireRows } from "../measure/observer.ts";
import { publishers } from "../systems/lineups.ts";
import type { System } from "../systems/system.ts";

const WARM_UP_BATCHES = 15;

async function publish(system: System, { url, count }: Run): Promise<Figures<"published">> {
  const warmUp = WARM_UP_BATCHES * BATCH_SIZE;
  const batches = [...payloadBatches(warmUp + count)];
  const tookMs = await withClient(system, url, async (client) => {
    for (const batch of batches.splice(0, WARM_UP_BATCHES)) await client.publishBatch(batch);
    const startedAt = performance.now();
    for (const batch of batches) await client.publishBatch(batch);
    return performance.now() - startedAt;
  });
  await observe(url, (observer) => requireRows(observer, system.unfinished, warmUp + count));
  return { published: (count / tookMs) * 1000 };
}

export const scenario: Scenario<"published"> = {
  description: "one caller publishes batches of 1,000, awaiting each, with no consumer",
  notes: [`${WARM_UP_BATCHES} batches go first, off the clock. The database must then hold a row for each message.`],
  count: 100_000,
  figures: { published: { unit: "messages/s", better: "higher", headline: "Publish in batches of 1,000" } },
  contenders: contendersOf(publishers, (system) => ({ run: (run) => publish(system, run) })),
  targets: [{ contender: "Millrace", figure: "published", is: "at least", value: 2, against: BEST_RIVAL }],
};
