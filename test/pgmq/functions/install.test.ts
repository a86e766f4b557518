import { sql } from "drizzle-orm";
import * as pgmq from "millrace/pgmq";
import { beforeEach, expect, it } from "vitest";
import { importPeer, resolvePeer } from "../../../src/common/optional-peer.js";
import { describeEachDriver, removePgmq } from "./each-driver.js";

it("gives the install command for an optional package that is missing", async () => {
  const error = { code: "MISSING_DEPENDENCY", message: expect.stringContaining("npm install millrace-absent-peer") };
  await expect(importPeer("millrace-absent-peer")).rejects.toMatchObject(error);
  expect(() => resolvePeer("millrace-absent-peer")).toThrow(expect.objectContaining(error));
});

describeEachDriver("installPgmq", (t) => {
  beforeEach(() => removePgmq(t.sql));

  it("is what the errors ask for while pgmq is missing", async () => {
    const calls = [
      () => pgmq.createQueue(t.db, "jobs"),
      () => pgmq.listQueues(t.db),
      () => pgmq.send(t.db, "jobs", { data: 1 }),
      () => pgmq.read(t.db, "jobs", pgmq.ReadMode.standard({ vt: 1, qty: 1 })),
      () => pgmq.enableNotify(t.db, "jobs"),
    ];
    const error = { code: "PGMQ_NOT_INSTALLED", message: expect.stringContaining("installPgmq") };
    for (const call of calls) await expect(call()).rejects.toMatchObject(error);
    // As DROP EXTENSION leaves it.
    await t.sql`create schema pgmq`;
    for (const call of calls) await expect(call()).rejects.toMatchObject(error);
  });

  it("installs once when many connections ask at once", async () => {
    await Promise.all(Array.from({ length: 8 }, () => pgmq.installPgmq(t.db)));
    expect(await pgmq.send(t.db, await t.queue(), { data: 1 })).toBe("1");
  });

  it("writes nothing when pgmq is there", async () => {
    await pgmq.installPgmq(t.db);
    await expect(t.db.transaction((tx) => pgmq.installPgmq(tx), { accessMode: "read only" })).resolves.toBeUndefined();
  });

  it("leaves the settings of the caller's transaction as they were", async () => {
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`set local standard_conforming_strings = off`);
      const settings = async () => {
        const result = await tx.execute(sql`select name, setting from pg_settings where name !~ '[.]' order by 1`);
        return [...(Object(result).rows ?? result)];
      };
      const before = await settings();
      await pgmq.installPgmq(tx);
      expect(await settings()).toEqual(before);
    });
  });
});
