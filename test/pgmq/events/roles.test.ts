import * as pgmq from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { postgresJs } from "../../support/drivers.js";
import { createRole } from "../../support/roles.js";

postgresDescribe("pgmq events without a superuser", (pg) => {
  it("cover another role's new queue, and can be removed from it", async (test) => {
    const role = await createRole(test, pg);
    await pg.sql.unsafe(
      `grant usage, create on schema pgmq to ${role.name}; grant select, trigger on pgmq.meta to ${role.name}`,
    );
    const { db, close } = postgresJs.connect(role.url);
    test.onTestFinished(close);
    await pgmq.installQueueEvents(db);
    const onListening = async (): Promise<void> => {
      await pgmq.createQueue(pg.db, "theirs");
      await pgmq.send(pg.db, "theirs", { data: 1 });
    };
    const events = await pgmq.queueEvents(db, { onListening }).take(2).toArray();
    expect(events.map(({ type }) => type)).toEqual(["queue-created", "message-ready"]);
    await pgmq.removeQueueEvents(db);
    expect(await pg.sql`select from pg_trigger where tgname ~ '^millrace_(sent|created)_'`).toHaveLength(0);
  });
});
