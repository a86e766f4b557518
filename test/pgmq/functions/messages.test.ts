import {
  archive,
  archiveBatch,
  deleteBatch,
  deleteMessage,
  metrics,
  pop,
  ReadMode,
  read,
  send,
  sendBatch,
  setVt,
  setVtBatch,
} from "millrace/pgmq";
import { expect, it } from "vitest";
import { describeEachDriver } from "./each-driver.js";

const ALL = ReadMode.standard({ vt: 60, qty: 1000 });
const LATER = new Date("2099-03-04T05:06:07.089Z");

describeEachDriver("pgmq messages", (t) => {
  it("reads a message back as a record, and hides it from the next read", async () => {
    const name = await t.queue();
    const id = await send(t.db, name, { data: { n: 1 }, headers: { trace: "a" } });
    const [record] = await read(t.db, name, ALL);
    expect(record).toEqual({
      msgId: id,
      readCt: 1,
      enqueuedAt: expect.any(Date),
      vt: expect.any(Date),
      message: { n: 1 },
      headers: { trace: "a" },
    });
    expect(Math.abs(Number(record?.enqueuedAt) - Date.now())).toBeLessThan(30_000);
    expect(Number(record?.vt) - Number(record?.enqueuedAt)).toBeGreaterThanOrEqual(60_000);
    expect(await read(t.db, name, ALL)).toEqual([]);
  });

  it("returns any JSON value equal, sent singly or in a batch", async () => {
    const name = await t.queue();
    const values = [null, false, 0, 1e21, "", "1", "null", `'"\\ $1 {a,b} 🙂`, [], [[1], [2]], { a: { b: null } }];
    for (const data of values) await send(t.db, name, { data });
    await sendBatch(
      t.db,
      name,
      values.map((data) => ({ data })),
    );
    const records = await read(t.db, name, ALL);
    expect(records.map((record) => record.message)).toEqual([...values, ...values]);
    expect(
      await t.sql`select from ${t.sql(`pgmq.q_${name}`)} where headers is not null or message is null`,
    ).toHaveLength(0);
  });

  it("refuses what jsonb cannot hold, with its place, and sends none of the batch", async () => {
    const name = await t.queue();
    for (const data of [1n, "\0", "\ud800", new Map(), Number.NaN, undefined]) {
      await expect(send(t.db, name, { data })).rejects.toMatchObject({ code: "INVALID_PAYLOAD" });
    }
    await expect(send(t.db, name, { data: 1, headers: { a: "\0" } })).rejects.toThrow(/`headers`.*\$\.a/);
    await expect(sendBatch<unknown>(t.db, name, [{ data: 1 }, { data: { id: 1n } }])).rejects.toThrow(
      /message 1.*\$\.id/,
    );
    expect((await metrics(t.db, name)).queueLength).toBe(0);
  });

  it("refuses bad arguments before they reach the server", async () => {
    const name = await t.queue();
    const calls = [
      () => send(t.db, name, { data: 1, delay: -1 }),
      () => send(t.db, name, { data: 1, delay: new Date(Number.NaN) }),
      () => send(t.db, name, { data: 1, delayMs: 5 } as never),
      () => sendBatch(t.db, name, [1] as never),
      () => read(t.db, name, { vt: 1, qty: 1 } as never),
      () => read(t.db, name, { kind: "grouped", vt: 1, qty: 1, conditional: {} }),
      () => pop(t.db, name, 0),
      () => deleteMessage(t.db, name, 1 as never),
      () => archiveBatch(t.db, name, ["1,2"]),
      () => deleteBatch(t.db, name, ["9223372036854775808"]),
      () => setVt(t.db, name, "1", 0.5),
    ];
    for (const call of calls) await expect(call()).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  });

  it("delays by seconds or until a Date, for each message of a batch, and keeps the ids in input order", async () => {
    const name = await t.queue();
    const delays = [undefined, LATER, LATER, 3600.5, undefined, LATER];
    const ids = await sendBatch(
      t.db,
      name,
      delays.map((delay, data) => ({ data, delay, headers: data % 2 ? { data } : undefined })),
    );
    for (const delay of [LATER, 3600.5]) ids.push(await send(t.db, name, { data: ids.length, delay }));
    const rows = await t.sql`
      select msg_id::text as id, message::int as n, headers::text, vt = ${LATER.toISOString()}::timestamptz as later,
        vt - enqueued_at between '3600.5 s' and '3630 s' as hour
      from ${t.sql(`pgmq.q_${name}`)} order by message`;
    expect(rows.map((row) => row.id)).toEqual(ids);
    expect(rows.filter((row) => row.later).map((row) => row.n)).toEqual([1, 2, 5, 6]);
    expect(rows.filter((row) => row.hour).map((row) => row.n)).toEqual([3, 7]);
    expect(rows.slice(2, 4).map((row) => row.headers)).toEqual([null, '{"data": 3}']);
    expect((await read(t.db, name, ALL)).map((record) => record.message)).toEqual([0, 4]);
  });

  it("sends, reads and deletes 100,000 messages in one call each", async () => {
    const name = await t.queue();
    const ids = await sendBatch(
      t.db,
      name,
      Array.from({ length: 100_000 }, (_, data) => ({ data })),
    );
    const records = await read(t.db, name, ReadMode.standard({ vt: 60, qty: 100_000 }));
    expect(records).toHaveLength(100_000);
    expect(records.every((record, index) => record.msgId === ids[index] && record.message === index)).toBe(true);
    expect(await deleteBatch(t.db, name, ids)).toHaveLength(100_000);
  });

  it("takes empty batches", async () => {
    const name = await t.queue();
    for (const call of [sendBatch, deleteBatch, archiveBatch]) expect(await call(t.db, name, [])).toEqual([]);
    expect(await setVtBatch(t.db, name, [], 0)).toEqual([]);
  });

  it("keeps ids exact above 2^53", async () => {
    const name = await t.queue();
    await t.sql.unsafe(`alter table pgmq.q_${name} alter msg_id restart with 9007199254740993`);
    expect(await send(t.db, name, { data: 1 })).toBe("9007199254740993");
    expect(await sendBatch(t.db, name, [{ data: 2 }, { data: 3 }])).toEqual(["9007199254740994", "9007199254740995"]);
    expect(await archiveBatch(t.db, name, ["9007199254740995"])).toEqual(["9007199254740995"]);
    expect(await deleteMessage(t.db, name, "9007199254740992")).toBe(false);
    expect(await pop(t.db, name)).toMatchObject([{ msgId: "9007199254740993" }]);
  });

  it("pops, deletes and archives only what is there", async () => {
    const name = await t.queue();
    await sendBatch(
      t.db,
      name,
      Array.from({ length: 10 }, (_, data) => ({ data })),
    );
    expect(await pop(t.db, name)).toMatchObject([{ msgId: "1" }]);
    expect(await pop(t.db, name, 2)).toMatchObject([{ msgId: "2" }, { msgId: "3" }]);
    expect([await deleteMessage(t.db, name, "4"), await deleteMessage(t.db, name, "4")]).toEqual([true, false]);
    expect([await archive(t.db, name, "5"), await archive(t.db, name, "5")]).toEqual([true, false]);
    expect(await deleteBatch(t.db, name, ["10", "9", "1"])).toEqual(["9", "10"]);
    expect(await archiveBatch(t.db, name, ["7", "6", "1"])).toEqual(["6", "7"]);
    expect(await t.sql`select from ${t.sql(`pgmq.a_${name}`)}`).toHaveLength(3);
    expect(await pop(t.db, name, 10)).toMatchObject([{ msgId: "8" }]);
  });

  it("moves the visibility of one message or several", async () => {
    const name = await t.queue();
    const ids = await sendBatch(t.db, name, [{ data: 1 }, { data: 2 }]);
    expect(await setVtBatch(t.db, name, ids, LATER)).toMatchObject([{ vt: LATER }, { vt: LATER }]);
    await setVt(t.db, name, "2", 0);
    expect(await read(t.db, name, ALL)).toMatchObject([{ msgId: "2" }]);
    expect(await setVt(t.db, name, "2", LATER)).toMatchObject({ vt: LATER });
    expect(await setVt(t.db, name, "3", 0)).toBeNull();
    await setVtBatch(t.db, name, ids, 0);
    expect(await read(t.db, name, ALL)).toHaveLength(2);
  });

  it("commits and rolls back with the caller's transaction", async () => {
    const name = await t.queue();
    await t.db.transaction((tx) => send(tx, name, { data: "kept" }));
    const failed = t.db.transaction(async (tx) => {
      await pop(tx, name);
      await sendBatch(tx, name, [{ data: "lost" }]);
      throw new Error("changed my mind");
    });
    await expect(failed).rejects.toThrow("changed my mind");
    expect(await read(t.db, name, ALL)).toMatchObject([{ message: "kept" }]);
  });
});
