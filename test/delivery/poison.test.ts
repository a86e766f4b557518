import { postgresDescribe } from "millrace/testing";
import { it } from "vitest";
import { startChild } from "../support/child.js";
import { pgmqKind, tableKind } from "../support/queue-kinds.js";
import { range, setScene, uniqueName } from "../support/scene.js";

const WORKER = new URL("./fixtures/poisoned-worker.ts", import.meta.url);

// Workers with many slots take all 500 in one claim. One with few is still claiming when the poison runs.
const cases = [
  { name: tableKind.name, kind: tableKind, maxAttempts: 3, slots: [500, 500, 4] },
  { name: pgmqKind.name, kind: pgmqKind, maxAttempts: 1, slots: [500, 4] },
];

postgresDescribe("a message that kills its process", (pg) => {
  it.concurrent.for(cases)(
    "ends dead with that reason, and the other 499 complete ($name, maxAttempts $maxAttempts)",
    async ({ kind, maxAttempts, slots }, test) => {
      const { name, queue } = await setScene(test, pg.url, { kind, maxAttempts });
      await queue.publishBatch(range(500).map((index) => (index === 4 ? "poison" : index)));
      const application = uniqueName("worker");
      // Only the workers crash, so their many small commits need not wait for the disk.
      const env = {
        URL: `${pg.url}?application_name=${application}&synchronous_commit=off`,
        KIND: kind.name,
        QUEUE: name,
        MAX_ATTEMPTS: String(maxAttempts),
      };
      const run = (concurrency) => startChild(WORKER, { ...env, CONCURRENCY: String(concurrency) }, test).exited;

      for (const concurrency of slots) {
        test.expect(await run(concurrency)).toMatchObject({ signal: "SIGKILL" });
        // A statement can outlive the process that sent it.
        await test.expect
          .poll(() => pg.sql`select from pg_stat_activity where application_name = ${application}`)
          .toHaveLength(0);
        await kind.expireLeases(pg.sql, name);
      }
      test.expect(await run(4)).toMatchObject({ code: 0 });

      test
        .expect(await kind.dead(pg.sql, name))
        .toEqual([{ value: "poison", error: test.expect.stringContaining("crashed") }]);
      test.expect(await queue.metrics()).toMatchObject({ completed: 499, total: 500 });
    },
  );
});
