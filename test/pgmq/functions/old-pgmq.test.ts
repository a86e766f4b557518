import * as pgmq from "millrace/pgmq";
import { beforeAll, expect, it } from "vitest";
import { describeEachDriver } from "./each-driver.js";
import { downgradePgmq } from "./old-pgmq.js";

const { ReadMode } = pgmq;
const options = { vt: 60, qty: 10 };

describeEachDriver("an old pgmq", (t) => {
  beforeAll(async () => {
    await downgradePgmq(t.sql);
    await pgmq.createQueue(t.db, "old");
  });

  it("does everything that it has a function for", async () => {
    expect(await t.sql`select from pg_attribute where attname = 'last_read_at'`).toHaveLength(0);
    await pgmq.installPgmq(t.db);
    const name = await t.queue();
    await pgmq.enableNotify(t.db, name);
    await pgmq.send(t.db, name, { data: 1, headers: { a: 1 }, delay: new Date(0) });
    await pgmq.sendBatch(t.db, name, [{ data: 2 }, { data: 3 }, { data: 4 }]);
    expect(await pgmq.pop(t.db, name)).toMatchObject([{ message: 1, headers: { a: 1 }, vt: new Date(0) }]);
    expect(await pgmq.read(t.db, name, ReadMode.standard(options))).toHaveLength(3);
    expect(await pgmq.setVt(t.db, name, "2", 0)).toMatchObject({ message: 2, readCt: 1 });
    expect(await pgmq.read(t.db, name, ReadMode.poll(options))).toMatchObject([{ message: 2, readCt: 2 }]);
    expect(await pgmq.archiveBatch(t.db, name, ["2"])).toEqual(["2"]);
    expect(await pgmq.deleteMessage(t.db, name, "3")).toBe(true);
    expect(await pgmq.metrics(t.db, name)).toMatchObject({ queueLength: 1 });
    expect(await pgmq.dropQueue(t.db, name)).toBe(true);
  });

  it.each<[string, string, () => Promise<unknown>]>([
    ["pop with a quantity", "1.7.0", () => pgmq.pop(t.db, "old", 2)],
    ["enable_notify_insert", "1.7.0", () => pgmq.enableNotifyInsert(t.db, "old")],
    ["disable_notify_insert", "1.7.0", () => pgmq.disableNotifyInsert(t.db, "old")],
    ["set_vt with several ids", "1.8.0", () => pgmq.setVtBatch(t.db, "old", ["1"], 0)],
    ["read_grouped", "1.9.0", () => pgmq.read(t.db, "old", ReadMode.grouped(options))],
    [
      "read_grouped_rr_with_poll",
      "1.9.0",
      () => pgmq.read(t.db, "old", ReadMode.groupedRoundRobin({ ...options, maxPollSeconds: 1 })),
    ],
    ["create_fifo_index", "1.9.0", () => pgmq.createFifoIndex(t.db, "old")],
    ["create_fifo_indexes_all", "1.9.0", () => pgmq.createFifoIndexesAll(t.db)],
    ["set_vt with a timestamp", "1.10.0", () => pgmq.setVt(t.db, "old", "1", new Date())],
    ["bind_topic", "1.11.0", () => pgmq.bindTopic(t.db, "#", "old")],
    ["send_topic", "1.11.0", () => pgmq.sendTopic(t.db, "a", { data: 1 })],
    ["list_notify_insert_throttles", "1.11.0", () => pgmq.listNotifyInsertThrottles(t.db)],
    ["read_grouped_head", "1.11.1", () => pgmq.read(t.db, "old", ReadMode.groupedHead(options))],
  ])("says that %s needs %s", async (feature, version, call) => {
    await expect(call()).rejects.toMatchObject({
      code: "PGMQ_TOO_OLD",
      message: expect.stringContaining(`pgmq.${feature} needs pgmq ${version} or later`),
    });
  });
});
