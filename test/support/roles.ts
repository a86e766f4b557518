import { randomUUID } from "node:crypto";

/** A login role for one test, and the suite's URL as that role. `clauses` are more of `create role`. */
export async function createRole(test, pg, clauses = "") {
  const url = new URL(pg.url);
  const name = `millrace_test_${randomUUID().slice(0, 8)}`;
  url.username = name;
  url.password = randomUUID();
  await pg.sql.unsafe(`create role ${name} login password '${url.password}' ${clauses}`);
  test.onTestFinished(async () => {
    await pg.sql.unsafe(`drop owned by ${name} cascade; drop role ${name}`);
  });
  return { name, url: url.href };
}
