import { migrate } from "millrace";
import { expect, it } from "vitest";
import { tableKind } from "../support/queue-kinds.js";
import { NEVER_POLL } from "../support/scene.js";
import { describeEachQueue, work } from "./each-queue.js";
import { boom, claim, claimOne, errorOf, expectCounts, NO_BACKOFF, take, untilCounts } from "./helpers.js";

/** Takes one message through publish, retry, death, requeue, ack and purge. */
async function expectWholeLife(queue) {
  await queue.publish(queue.name);
  await (await claimOne(queue)).nack({ delayMs: 0 });
  await (await claimOne(queue)).reject();
  expect(await queue.requeueDead()).toBe(1);
  expect(await take(queue, 1)).toEqual([queue.name]);
  await expectCounts(queue, { completed: 1 });
  expect(await queue.purge()).toBe(0);
}

describeEachQueue(
  "what only the table queue does",
  (t) => {
    it("delivers by priority, then due time, then publish order", async () => {
      const queue = await t.queue();
      const ago = (minutes) => new Date(Date.now() - minutes * 60_000);
      await queue.publish("lowest", { priority: -(2 ** 31 - 1), delay: ago(9) });
      await queue.publishBatch(["now 1", "now 2"]);
      await queue.publish("overdue", { delay: ago(1) });
      await queue.publish("long overdue", { delay: ago(2) });
      await queue.publish("not due", { priority: 9, delay: 3600 });
      await Promise.all([queue.publish("high", { priority: 5 }), queue.publish("highest", { priority: 2 ** 31 - 1 })]);
      expect(await take(queue, 7)).toEqual(["highest", "high", "long overdue", "overdue", "now 1", "now 2", "lowest"]);
    });

    it("keeps a message's priority and id through a retry and through requeueDead", async () => {
      const queue = await t.queue();
      await queue.publish("ordinary");
      const id = await queue.publish("urgent", { priority: 1 });
      await (await claimOne(queue)).nack({ delayMs: 0 });
      await (await claimOne(queue)).reject();
      await queue.requeueDead();
      expect(await claimOne(queue)).toMatchObject({ id, value: "urgent" });
    });

    it("gives up after 10 attempts by default", async () => {
      const queue = await t.queue(NO_BACKOFF);
      await queue.publish("job");
      const attempts = [];
      work(queue, ({ attempt }) => attempts.push(attempt) && boom());
      await untilCounts(queue, { dead: 1 });
      expect(attempts).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
    });

    it("keeps NUL and lone surrogates, in values, keys and headers", async () => {
      const queue = await t.queue(NO_BACKOFF);
      const value = { "k\0": "a\0b", "\udc00": ["\ud800", "\udc00\ud800"] };
      await queue.publishBatch([value, "\0"], { headers: value });
      for (const message of await claim(queue, 2)) await message.nack();
      expect((await claim(queue, 2)).map((message) => [message.value, message.headers])).toEqual([
        [value, value],
        ["\0", value],
      ]);
    });

    it("takes any text of up to 256 bytes as a name", async () => {
      const names = [
        "'; drop table x; --",
        '"a"\\',
        "$1 %s {a,b}",
        "a\nb",
        " ",
        "Case",
        "case",
        "NULL",
        "é".repeat(128),
      ];
      await Promise.all(names.map(async (name) => expectWholeLife(await t.open(name, NEVER_POLL))));
    });

    it.each(["jobs", `Odd "schema'; $$ $1`])("lives in the schema %s, apart from its namesake", async (schema) => {
      await migrate(t.db, { schema });
      const namesake = await t.queue();
      await namesake.publish("elsewhere");
      await expectWholeLife(await t.open(namesake.name, { schema }));
      await expectCounts(namesake, { pending: 1 });
    });

    it("says to call migrate when it has not run", async () => {
      const { message } = await errorOf("NOT_MIGRATED", () => t.queue({ schema: "untouched" }));
      expect(message).toMatch(/"untouched".*migrate\(db\)/);
    });

    it("has none of pgmq's options", async () => {
      await errorOf("INVALID_ARGUMENT", () => t.queue({ unlogged: true }));
      const queue = await t.queue();
      await errorOf("INVALID_ARGUMENT", () => queue.subscribeAck({ readMode: { kind: "standard" } }));
    });
  },
  { kinds: [tableKind] },
);
