import { expect } from "vitest";
import { withConnection } from "../../../src/testing/connect.js";
import { createRole } from "../../support/roles.js";
import { rerouted } from "./rerouted.js";

export const { drivers, openDatabase } = rerouted(async (pg, defer) => {
  const { name, url } = await createRole({ onTestFinished: defer }, pg);
  // The grants of docs/production.md. `public` holds the cases' own tables.
  for (const schema of ["millrace", "pgmq", "public"]) {
    await pg.sql.unsafe(`
      grant usage on schema ${schema} to ${name};
      grant select, insert, update, delete on all tables in schema ${schema} to ${name};
      alter default privileges in schema ${schema} grant select, insert, update, delete on tables to ${name}`);
  }
  await pg.sql.unsafe(`
    alter default privileges in schema public grant usage on sequences to ${name};
    revoke temporary on database ${new URL(url).pathname.slice(1)} from public`);
  await withConnection(url, async ({ $client: sql }) => {
    for (const ddl of ["schema s", "temp table t ()", "table t ()", "table millrace.t ()", "table pgmq.t ()"]) {
      await expect(sql.unsafe(`create ${ddl}`)).rejects.toMatchObject({ code: "42501" });
    }
  });
  pg.withoutDdl = true;
  return url;
});
