import { expect, it } from "vitest";
import { eachKindAndDriver } from "../../support/queue-kinds.js";
import { range } from "../../support/scene.js";
import { describeEachQueue } from "../each-queue.js";
import { errorOf, expectCounts } from "../helpers.js";

const TWENTY_MEGABYTES = range(20).map((n) => String(n).padEnd(1_000_000, "x"));

describeEachQueue(
  "large batches",
  (t) => {
    const stored = async (queue, value) => {
      const { id, payload } = t.kind.columns;
      const line = `${id} || '=' || ${value(`(${payload} #>> '{}')`)}`;
      const [{ lines }] = await t.query(
        `select string_agg(${line}, ',' order by ${id}) as lines from ${t.kind.rows(queue)}`,
      );
      return lines;
    };

    it.skipIf(t.inMemory)("publishes 100,000 messages in one call", async () => {
      const queue = await t.queue();
      const ids = await queue.publishBatch(range(100_000));
      expect(ids).toHaveLength(100_000);
      // Compared as a boolean, because a diff of this size would take minutes.
      expect((await stored(queue, (text) => text)) === ids.map((id, n) => `${id}=${n}`).join()).toBe(true);
    });

    it.skipIf(t.inMemory)("stores all of a batch over 16 MB, or none of it", async () => {
      const queue = await t.queue();
      await t.refuse(queue, "poison");
      await errorOf("DATABASE_ERROR", () => queue.publishBatch([...TWENTY_MEGABYTES, "poison"]));
      await expectCounts(queue, {});

      const ids = await queue.publishBatch(TWENTY_MEGABYTES);
      expect(await stored(queue, (text) => `rtrim(left(${text}, 2), 'x')`)).toBe(
        ids.map((id, n) => `${id}=${n}`).join(),
      );
    });

    it.skipIf(t.inMemory)("leaves no part of a failed batch over 16 MB in the caller's transaction", async () => {
      const queue = await t.queue();
      await t.refuse(queue, "poison");
      await t.db.transaction(async (tx) => {
        await errorOf("DATABASE_ERROR", () => queue.publishBatch([...TWENTY_MEGABYTES, "poison"], { tx }));
        await queue.publish("afterwards", { tx });
      });
      await expectCounts(queue, { pending: 1 });
    });
  },
  { pairs: eachKindAndDriver },
);
