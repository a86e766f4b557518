import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { collect, EARLIEST, watchTable } from "../changes/setup.js";
import { drivers } from "../support/drivers.js";
import { NEVER_POLL, uniqueName } from "../support/scene.js";

// Queues have their turn in test/db/listener.test.ts.
postgresDescribe("change subscribers whose listening connection is killed", (pg) => {
  it.for(drivers)("all read what they missed, with no poll, on $name", async (driver, test) => {
    const application = uniqueName("listener");
    const { db, close } = driver.connect(`${pg.url}?application_name=${application}`);
    test.onTestFinished(close);
    const { open, run } = await watchTable(pg);
    const changes = open({ db, ...NEVER_POLL });
    const subscribers = [undefined, "named"].map((consumer) =>
      collect((signal) => changes.subscribe({ consumer, signal, ...EARLIEST })),
    );
    const allSee = (ids) =>
      expect.poll(() => subscribers.map(({ seen }) => seen.map(({ id }) => id))).toEqual([ids, ids]);
    await run("insert into $t values (1)");
    await allSee([1]);
    const kill = () => pg.sql`
      select pg_terminate_backend(pid, 20000) from pg_stat_activity
      where application_name = ${application} and query ~* '^((un)?listen |select ''millrace listener)'`;
    await expect.poll(kill).toHaveLength(1);
    await run("insert into $t values (2)");

    await allSee([1, 2]);
  });
});
