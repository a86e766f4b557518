import { expect, it } from "vitest";
import { range } from "../../support/scene.js";
import { describeEachQueue } from "../each-queue.js";
import { boom, claim, claimOne, errorOf, expectCounts, HOUR_MS, printed, take } from "../helpers.js";

describeEachQueue("publishing", (t) => {
  it("delivers a message with its id, headers, attempt and time", async () => {
    const queue = await t.queue();
    const headers = { trace: "a\nb", nested: { list: [1, null] } };
    const id = await queue.publish({ to: "ada" }, { headers });
    const message = await claimOne(queue);
    expect(id).toMatch(/^\d+$/);
    expect(message).toMatchObject({ id, value: { to: "ada" }, attempt: 1 });
    expect(message.headers).toEqual(headers);
    expect(Math.abs(message.enqueuedAt.getTime() - Date.now())).toBeLessThan(HOUR_MS / 6);
    expect(message.signal.aborted).toBe(false);
  });

  it("returns a batch's ids in input order, and delivers in publish order", async () => {
    const queue = await t.queue();
    const ids = await queue.publishBatch(range(150), { headers: { batch: true } });
    const messages = await claim(queue, 150);
    expect(messages.map(({ id, value, headers }) => [id, value, headers])).toEqual(
      ids.map((id, index) => [id, index, { batch: true }]),
    );
  });

  it("accepts an empty batch", async () => {
    const queue = await t.queue();
    expect(await queue.publishBatch([])).toEqual([]);
    await expectCounts(queue, {});
  });

  it("keeps queues apart, and shares one between its handles", async () => {
    const [first, second] = [await t.queue(), await t.queue()];
    await first.publish("first");
    await second.publish("second");
    expect(await take(await t.open(second.name), 1)).toEqual(["second"]);
    await expectCounts(first, { pending: 1 });
  });

  it.skipIf(t.inMemory)("publishes with the caller's transaction when it commits", async () => {
    const queue = await t.queue();
    await t.db.transaction(async (tx) => {
      await queue.publish("one", { tx });
      await queue.publishBatch(["two", "three"], { tx });
      await expectCounts(queue, {});
    });
    expect(await take(queue, 3)).toEqual(["one", "two", "three"]);
  });

  it.skipIf(t.inMemory)("loses only the messages of a transaction that rolls back", async () => {
    const queue = await t.queue();
    const rolledBack = t.db.transaction(async (tx) => {
      await Promise.all([queue.publish("lost", { tx }), queue.publish("kept")]);
      await queue.publishBatch(["lost too"], { tx });
      boom();
    });
    await expect(rolledBack).rejects.toThrow("boom");
    await expectCounts(queue, { pending: 1 });
    expect(await take(queue, 1)).toEqual(["kept"]);
  });

  it("takes a delay as seconds or as a Date", async () => {
    const queue = await t.queue();
    await queue.publish("seconds", { delay: 3600 });
    await queue.publishBatch(["date"], { delay: new Date(Date.now() + HOUR_MS) });
    await queue.publish("overdue", { delay: new Date("1900-01-01") });
    expect(await take(queue, 1)).toEqual(["overdue"]);
    expect(await t.minutesToWait(queue)).toEqual([60, 60]);
    await queue.publish("last day", { delay: new Date("9999-12-31") });
    await queue.publish("now");
    expect(await take(queue, 1)).toEqual(["now"]);
    await expectCounts(queue, { pending: 3, delayed: 3, completed: 2 });
  });

  it.skipIf(t.inMemory)("commits concurrent publishes together, each with its own id and options", async () => {
    const queue = await t.queue();
    const optionsOf = (n) => [undefined, { headers: { n } }, { delay: 3600 }][n % 3];
    const ids = await Promise.all(range(90).map((n) => queue.publish(n, optionsOf(n))));
    expect(await t.query(`select distinct xmin::text from ${t.kind.rows(queue)}`)).toHaveLength(1);
    const due = range(90).filter((n) => n % 3 !== 2);
    expect((await claim(queue, 60)).map(({ id, value, headers }) => [id, value, headers])).toEqual(
      due.map((n) => [ids[n], n, optionsOf(n)?.headers ?? {}]),
    );
    await expectCounts(queue, { processing: 60, pending: 30, delayed: 30 });
  });

  it.skipIf(t.inMemory).each([
    ["Millrace", 1n, "INVALID_PAYLOAD"],
    ["Postgres", "hunter2", "DATABASE_ERROR"],
  ])("fails alone a concurrent publish that %s refuses", async (_who, bad, code) => {
    const queue = await t.queue();
    await t.refuse(queue, "hunter2");
    const results = await Promise.allSettled([0, 1, bad, 2, 3, 4, bad].map((value) => queue.publish(value)));
    const none = undefined;
    expect(results.map(({ reason }) => reason?.code)).toEqual([none, none, code, none, none, none, code]);
    expect(printed(results)).not.toContain("hunter2");
    await expectCounts(queue, { pending: 5 });
    expect(await take(queue, 5)).toEqual(range(5));
  });

  it.skipIf(t.inMemory)("stores nothing of a batch with a bad message, and says which it is", async () => {
    const queue = await t.queue();
    await t.refuse(queue, "poison");
    const error = await errorOf("INVALID_PAYLOAD", () => queue.publishBatch([0, 1, { n: 2n }]));
    expect(error.message).toMatch(/item 2 .*\$\.n/);
    await errorOf("DATABASE_ERROR", () => queue.publishBatch([0, "poison"]));
    await expectCounts(queue, {});
  });

  it.skipIf(t.inMemory)("keeps ids exact above 2^53", async () => {
    const queue = await t.queue({ backoff: { initialMs: 0 } });
    const sequence = `pg_get_serial_sequence('${t.kind.table(queue)}', '${t.kind.columns.id}')`;
    await t.query(`select setval(${sequence}, 9999999999999998)`);
    const ids = [...(await queue.publishBatch(["a", "b"])), await queue.publish("c")];
    expect(ids).toEqual(["9999999999999999", "10000000000000000", "10000000000000001"]);
    const [a, b, c] = await claim(queue, 3);
    expect([a.id, b.id, c.id]).toEqual(ids);
    expect(await Promise.all([a.reject(), b.ack(), c.nack()])).toEqual([true, true, true]);
    expect(await claimOne(queue)).toMatchObject({ id: ids[2], value: "c", attempt: 2 });
  });
});
