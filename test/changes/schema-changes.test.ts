import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { ALL, logged, watchTable } from "./setup.js";

postgresDescribe("capturing through foreign keys and schema changes", (pg) => {
  it("keeps the order when foreign keys update and then delete one row in a statement", async () => {
    await pg.sql`create table people (id integer primary key)`;
    await pg.sql`insert into people values (1), (2)`;
    const { changes, run } = await watchTable(
      pg,
      "(author integer references people on delete cascade, editor integer references people on delete set null)",
      { operations: ALL },
    );
    await run("insert into $t values (2, 1)");
    await run("delete from people");
    expect((await logged(changes)).map(({ op }) => op)).toEqual(["insert", "update", "delete"]);
  });

  it.each([
    { byRow: true, keys: "a integer references $t on delete set null" },
    { byRow: false, keys: "a integer references $t on delete cascade, b integer references $t on delete cascade" },
    { byRow: false, keys: "a integer references $t, b integer references $t" },
  ])("uses row triggers only where the order needs them: $keys", async ({ byRow, keys }) => {
    const { changes, run } = await watchTable(pg, undefined, { operations: ALL });
    await run(`alter table $t add ${keys.replace(", ", ", add ")}`);
    await changes.installTrigger();
    const [found] = await run(
      "select bool_or(tgtype & 1 = 1) as by_row from pg_trigger where tgrelid = '$t'::regclass and not tgisinternal",
    );
    expect(found.by_row).toBe(byRow);
  });

  it("repairs a trigger that fires only on replicas", async () => {
    const { changes, run } = await watchTable(pg);
    for (const { tgname } of await run("select tgname from pg_trigger where tgrelid = '$t'::regclass")) {
      await run(`alter table $t enable replica trigger "${tgname}"`);
    }
    await changes.installTrigger();
    await run("insert into $t values (1, 1)");
    expect(await logged(changes)).toHaveLength(1);
  });

  it("keeps bigint and numeric as text after the table is renamed", async () => {
    const { changes, run } = await watchTable(pg, "(id bigint, price numeric)");
    await run("alter table $t rename to $t_new");
    await run("insert into $t_new values (1, 1.50)");
    expect((await logged(changes)).map(({ row }) => row)).toEqual([{ id: "1", price: "1.50" }]);
  });

  it("keeps delivering while a backfill waits for a locked table", async () => {
    const { changes, run } = await watchTable(pg);
    await run("insert into $t values (1, 1)");
    const migration = await pg.sql.reserve();
    await run("begin; lock table $t", migration);
    const backfilled = changes.backfill();
    try {
      await expect
        .poll(() => run("select from pg_locks where relation = '$t'::regclass and not granted"), { timeout: 10_000 })
        .toHaveLength(1);
      expect((await logged(changes)).map(({ op }) => op)).toEqual(["insert"]);
    } finally {
      await migration`commit`;
      migration.release();
    }
    expect(await backfilled).toBe(1);
  });
});
