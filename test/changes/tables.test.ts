import * as t from "drizzle-orm/pg-core";
import { drizzle } from "drizzle-orm/postgres-js";
import fc from "fast-check";
import { PgChangeStream } from "millrace";
import { postgresDescribe } from "millrace/testing";
import postgres from "postgres";
import { expect, it } from "vitest";
import { createRole } from "../support/roles.js";
import { ALL, EARLIEST, logged, watchTable } from "./setup.js";

const brief = (events) => events.map(({ op, row, old }) => (op === "update" ? [op, row, old] : [op, row]));

postgresDescribe("capturing real tables", (pg) => {
  it("decodes a Drizzle table's rows as a select does, whatever the writer's settings", async () => {
    const bytes = t.customType({ dataType: () => "bytea" });
    const table = t.pgSchema("My Schema").table('Odd "Table"', {
      id: t.bigint({ mode: "bigint" }),
      smallId: t.bigint({ mode: "number" }),
      price: t.numeric("Price"),
      ratio: t.doublePrecision(),
      infinite: t.real(),
      createdAt: t.timestamp({ withTimezone: true }),
      localAt: t.timestamp(),
      textAt: t.timestamp({ mode: "string" }),
      day: t.date(),
      span: t.interval(),
      isOn: t.boolean(),
      doc: t.jsonb(),
      ids: t.bigint({ mode: "bigint" }).array(),
      tags: t.text().array(),
      spot: t.point({ mode: "xy" }),
      blob: bytes(),
      nothing: t.timestamp(),
    });
    await pg.sql.unsafe(`create schema "My Schema"; create table "My Schema"."Odd ""Table""" (id bigint, small_id bigint,
      "Price" numeric, ratio float8, infinite real, created_at timestamptz, local_at timestamp, text_at timestamp, day date,
      span interval, is_on boolean, doc jsonb, ids bigint[], tags text[], spot point, blob bytea, nothing timestamp)`);
    const db = drizzle(pg.sql, { casing: "snake_case" });
    const changes = new PgChangeStream({ db, channel: "it's \\ édd", table });
    await changes.installTrigger();
    await pg.sql.begin((sql) =>
      sql.unsafe(`set local timezone = 'Asia/Kathmandu'; set local datestyle = 'German'; set local extra_float_digits = -5;
        set local intervalstyle = 'iso_8601'; set local bytea_output = 'escape';
        insert into "My Schema"."Odd ""Table""" values (9007199254740993, 5, 12345678901234567890.120, 0.1::float8 + 0.2, 'Infinity',
          '2026-03-01 12:00:00.123+02', '2026-03-01 12:00', '2026-03-01 12:00:01.5', '2026-03-01', '1 day 2 hours', true,
          '{"a": [1, "}\\""]}', '{9007199254740993,1}', '{"a,b",c}', '(1.5,2)', '\\x00ff', null)`),
    );
    const [selected] = await db.select().from(table);
    expect(selected.id).toBe(9007199254740993n);
    const notified = { id: selected.id, createdAt: selected.createdAt };
    await changes.notify(notified);
    await changes.backfill();
    expect(await changes.subscribe(EARLIEST).take(3).toArray()).toEqual([selected, notified, selected]);
  });

  it("keeps every digit of bigint and numeric, also in columns added or dropped later", async () => {
    await pg.sql`create domain cents as bigint`;
    const { changes, run } = await watchTable(
      pg,
      "(id bigint, price numeric(30, 2), gone bigint, n integer, f float8)",
    );
    await run(`insert into $t values (1, 12345678901234567890.10, 9007199254740993, 2, 0.00001234567890123);
      alter table $t drop gone, add paid cents, add parts numeric[];
      insert into $t values (9007199254740993, 'NaN', null, 1e300, 5, '{{1.10,NULL}}')`);
    expect(await changes.subscribe(EARLIEST).take(2).toArray()).toEqual([
      { id: "1", price: "12345678901234567890.10", gone: "9007199254740993", n: 2, f: 0.00001234567890123 },
      { id: "9007199254740993", price: "NaN", n: null, f: 1e300, paid: "5", parts: [["1.10", null]] },
    ]);
  });

  it("brings any text and JSON back whole, at any size", async () => {
    const { table, changes } = await watchTable(pg, `("a"":,}" text, doc json, "__proto__" integer default 1)`);
    const text = fc.string({ unit: fc.constantFrom(...'"\\,:{}[] a1\né😀') });
    const rows = [
      ...fc.sample(fc.tuple(text, fc.jsonValue()), { seed: 4, numRuns: 300 }),
      ['\\"'.repeat(2_000_000), "\0"],
    ];
    for (const [a, doc] of rows)
      await pg.sql.unsafe(`insert into ${table} values ($1, $2::text::json)`, [a, JSON.stringify(doc, null, 1)]);
    const seen = await changes.subscribe(EARLIEST).take(rows.length).toArray();
    expect(JSON.stringify(seen.map(Object.values))).toBe(JSON.stringify(rows.map((row) => [...row, 1])));
  });

  it("finds a table by its name as people write it", async () => {
    await pg.sql.unsafe(
      'create schema "Shop"; create table "Shop"."Order Lines" (id int); create table "Mixed" (id int); create table plain (id int)',
    );
    const names = {
      '"Shop"."Order Lines"': ["Shop.Order Lines"],
      '"Mixed"': ["Mixed", "public.Mixed"],
      plain: ["PLAIN", "public.plain"],
    };
    for (const [quoted, others] of Object.entries(names)) {
      for (const table of [quoted, ...others]) {
        const changes = new PgChangeStream({ db: pg.db, channel: table, table });
        await changes.installTrigger();
        await pg.sql.unsafe(`insert into ${quoted} values (1)`);
        expect(brief(await logged(changes))).toEqual([["insert", { id: 1 }]]);
      }
    }
  });

  it.each([
    ["whole rows", {}],
    ["some columns", { columns: ["id", "n"] }],
  ])("captures %s of partitions once, written either way, also of later ones", async (_name, options) => {
    const { changes, run } = await watchTable(pg, "(id integer, n integer) partition by list (id)", {
      operations: ALL,
      ...options,
    });
    await run(`create table $t_1 partition of $t for values in (1);
      create table $t_2 (n integer, id integer); alter table $t attach partition $t_2 for values in (2);
      insert into $t values (1, 0); insert into $t_2 values (5, 2); update $t_1 set n = 1; update $t set id = 2 where id = 1; truncate $t`);
    expect(brief(await logged(changes))).toEqual([
      ["insert", { id: 1, n: 0 }],
      ["insert", { id: 2, n: 5 }],
      ["update", { id: 1, n: 1 }, { id: 1, n: 0 }],
      ["delete", { id: 1, n: 1 }],
      ["insert", { id: 2, n: 1 }],
      ["truncate", null],
    ]);
  });

  it("pairs old and new rows in a large update of a table with no key", async () => {
    const { changes, run } = await watchTable(pg, "(n integer)", { operations: ["update"] });
    await pg.sql.begin((sql) =>
      run(
        "insert into $t values (0); update $t set n = n; insert into $t select generate_series(1, 19999); update $t set n = -n",
        sql,
      ),
    );
    const events = await logged(changes);
    expect(events).toHaveLength(20_001);
    expect(events.filter(({ row, old }) => row.n + old.n !== 0)).toEqual([]);
  });

  it("keeps other columns out of the log, and survives the loss of a listed one", async () => {
    const { changes, run } = await watchTable(pg, "(id integer, secret text, n integer)", {
      operations: ALL,
      columns: ["n", "id"],
    });
    await run("insert into $t values (1, 'hunter2', 0); update $t set n = 1");
    await changes.backfill();
    await run("alter table $t drop n; delete from $t");
    expect(brief(await logged(changes))).toEqual([
      ["insert", { id: 1, n: 0 }],
      ["update", { id: 1, n: 1 }, { id: 1, n: 0 }],
      ["backfill", { id: 1, n: 1 }],
      ["delete", { id: 1 }],
    ]);
    expect(await run("select from millrace.change_log l where l::text like '%hunter2%'")).toHaveLength(0);
  });

  it("captures a writer that has no rights on our schema", async (test) => {
    const { changes, run } = await watchTable(pg);
    const role = await createRole(test, pg);
    await run(`grant insert on $t to ${role.name}`);
    const writer = postgres(role.url, { max: 1 });
    await run("insert into $t values (1, 1)", writer);
    await expect(writer`select from millrace.change_inbox`).rejects.toThrow("permission denied");
    await writer.end();
    expect(brief(await logged(changes))).toEqual([["insert", { id: 1, n: 1 }]]);
  });

  it("installs from many callers, takes no lock when in place, and follows changed options", async () => {
    const { changes, open, run } = await watchTable(pg, '(id integer, "a\\000é" integer)', {
      columns: ["id", "a\\000é"],
    });
    await pg.sql.begin(async (sql) => {
      await run("lock table $t", sql);
      await changes.installTrigger();
    });
    await Promise.all([1, 2, 3, 4].map(() => open({ operations: ["delete"], columns: ["id"] }).installTrigger()));
    await run("insert into $t values (1), (2), (3); delete from $t where id = 1; alter table $t disable trigger user");
    await open({ operations: ["delete"], columns: ["id"] }).installTrigger();
    await run("delete from $t where id = 2");
    await Promise.all([changes.removeTrigger(), changes.removeTrigger()]);
    await run("delete from $t");
    expect(brief(await logged(changes))).toEqual([1, 2].map((id) => ["delete", { id }]));
  });

  it("gives its SQL for a migration, before the table exists", async () => {
    const changes = new PgChangeStream({ db: pg.db, channel: "'); drop table x; --", table: "later" });
    await pg.sql.unsafe(
      `create table later (id integer); ${await changes.installTrigger({ execute: false })} insert into later values (1)`,
    );
    expect(brief(await logged(changes))).toEqual([["insert", { id: 1 }]]);
  });

  it("names a missing table or column at installation", async () => {
    const { table, open } = await watchTable(pg);
    await pg.sql`create view a_view as select 1`;
    await pg.sql`create table another (id integer)`;
    for (const [options, cause] of [
      [{ table: "no such.table; --" }, "does not exist"],
      [{ table: "a_view" }, "is not a table"],
      [{ table: "another" }, "already captures"],
      [{ columns: ["id", "Nope"] }, 'has no column "Nope"'],
      [{ payloadColumn: "nope" }, "has no column nope"],
      [{ table: t.pgTable(table, { extra: t.text() }) }, "has no column extra"],
    ]) {
      await expect(open(options).installTrigger()).rejects.toMatchObject({
        code: "INVALID_CHANGE_SOURCE",
        message: expect.stringContaining(cause),
      });
    }
    expect(() => open({ columns: ["id"], payloadColumn: "n" })).toThrow("must include `payloadColumn`");
    expect(() => open({ operations: ["INSERT"] })).toThrow("`operations` must be");
  });
});
