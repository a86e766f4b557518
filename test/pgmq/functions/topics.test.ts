import * as pgmq from "millrace/pgmq";
import { expect, it } from "vitest";
import { describeEachDriver } from "./each-driver.js";

describeEachDriver("pgmq topics", (t) => {
  it("copies a message once to each queue that is bound to its key", async () => {
    const [all, errors] = [await t.queue(), await t.queue()];
    await pgmq.bindTopic(t.db, "logs.#", all);
    await pgmq.bindTopic(t.db, "logs.*", all);
    await pgmq.bindTopic(t.db, "*.error", errors.toUpperCase());
    expect(await pgmq.listTopicBindings(t.db)).toHaveLength(3);
    expect(await pgmq.listTopicBindings(t.db, errors)).toEqual([
      { pattern: "*.error", queueName: errors, compiledRegex: "^[^.]+\\.error$", boundAt: expect.any(Date) },
    ]);
    expect(await pgmq.testRouting(t.db, "logs.api.error")).toMatchObject([{ pattern: "logs.#", queueName: all }]);

    expect(await pgmq.sendTopic(t.db, "logs.error", { data: 1, headers: { a: 1 } })).toBe(2);
    expect(await pgmq.sendTopic(t.db, "unheard", { data: 1 })).toBe(0);
    expect(await pgmq.sendBatchTopic(t.db, "logs.error", [{ data: 2, delay: 60 }, { data: 3 }])).toEqual(
      [all, errors].flatMap((queueName) => ["2", "3"].map((msgId) => ({ queueName, msgId }))),
    );
    expect(await pgmq.pop(t.db, errors, 10)).toMatchObject([{ message: 1, headers: { a: 1 } }, { message: 3 }]);

    expect(await pgmq.unbindTopic(t.db, "*.error", errors)).toBe(true);
    expect(await pgmq.unbindTopic(t.db, "*.error", errors)).toBe(false);
    expect(await pgmq.sendTopic(t.db, "logs.error", { data: 4 })).toBe(1);
  });

  it("gives pgmq's reason for refusing a key or a pattern", async () => {
    expect(await pgmq.validateRoutingKey(t.db, "a.b")).toBe(true);
    expect(await pgmq.validateTopicPattern(t.db, "a.*.#")).toBe(true);
    await expect(pgmq.sendTopic(t.db, "a..b", { data: 1 })).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: "sendTopic: routing_key cannot contain consecutive dots.",
    });
    await expect(pgmq.validateRoutingKey(t.db, "a.*")).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    await expect(pgmq.validateTopicPattern(t.db, "a.**")).rejects.toThrow(/consecutive stars/);
  });
});
