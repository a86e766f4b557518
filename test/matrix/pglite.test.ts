import { PgQueue } from "millrace";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { errorOf } from "../queue/helpers.js";
import { NEVER_POLL, setScene } from "../support/scene.js";

postgresDescribe("PGlite's one session", (pg) => {
  it("still wakes a worker after another Drizzle handle has stopped listening on its queue", async (test) => {
    const staying = await setScene(test, pg.url, NEVER_POLL);
    const leaving = await setScene(test, pg.url, { ...NEVER_POLL, name: staying.name });
    // It keeps the leaving handle's listener open, which on a server would then send UNLISTEN.
    const other = await PgQueue.create(leaving.db, "other", NEVER_POLL);
    leaving.work(() => {}, {}, other);
    const left = leaving.work(() => {});
    await staying.queue.publish(0);
    await staying.reaches({ completed: 1 });
    staying.work(() => {});
    for (const completed of [2, 3, 4, 5]) {
      await staying.queue.publish(completed);
      await staying.reaches({ completed });
      await left.stop();
    }
  });

  it("explains a transaction that has ended", async (test) => {
    const { db, queue } = await setScene(test, pg.url);
    const { tx } = await db.transaction(async (tx) => ({ tx }));
    expect((await errorOf("DATABASE_ERROR", () => queue.publish(1, { tx }))).message).toContain("already ended");
  });
});
