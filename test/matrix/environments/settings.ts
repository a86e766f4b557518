import { expect } from "vitest";
import { withConnection } from "../../../src/testing/connect.js";
import { createRole } from "../../support/roles.js";
import { rerouted } from "./rerouted.js";

const SETTINGS = {
  TimeZone: "'Pacific/Chatham'",
  DateStyle: "'SQL, DMY'",
  IntervalStyle: "sql_standard",
  search_path: `"Odd, one", public, pg_catalog`,
};

export const { drivers, openDatabase } = rerouted(
  async (pg, defer) => {
    const { name, url } = await createRole({ onTestFinished: defer }, pg, "superuser");
    for (const [setting, value] of Object.entries(SETTINGS)) {
      await pg.sql.unsafe(`alter role ${name} set ${setting} = ${value}`);
    }
    // A statement that leaves out its schema meets an empty namesake of its table.
    const tables = await pg.sql`select distinct tablename from pg_tables where schemaname in ('millrace', 'pgmq')`;
    await pg.sql`create schema "Odd, one"`;
    for (const { tablename } of tables) await pg.sql`create table "Odd, one".${pg.sql(tablename)} ()`;

    const [seen] = await withConnection(
      url,
      (db) => db.$client`
        select timestamptz '2026-03-01Z'::text as time, interval '1 day'::text as span, current_schema::text as schema`,
    );
    expect(seen).toEqual({ time: "01/03/2026 13:45:00 +1345", span: "1 0:00:00", schema: "Odd, one" });
    return url;
  },
  { casing: "camelCase" },
);
