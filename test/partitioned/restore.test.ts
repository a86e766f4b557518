import { execFileSync } from "node:child_process";
import { drizzle } from "drizzle-orm/postgres-js";
import { migrate, PgChangeStream } from "millrace";
import postgres from "postgres";
import { expect, it, onTestFinished } from "vitest";
import { BIN, startDebianPostgres } from "./debian-postgres.js";

async function newCluster() {
  const { url, stop } = await startDebianPostgres();
  const sql = postgres(url, { onnotice: () => {} });
  onTestFinished(() => sql.end().then(stop));
  const db = drizzle(sql);
  const changes = new PgChangeStream({ db, channel: "items", table: "items", payloadColumn: "id" });
  return { url, sql, db, changes, next: (count) => changes.subscribe({ consumer: "mirror" }).take(count).toArray() };
}

it("continues a change consumer after a dump is restored into a new cluster", async () => {
  const old = await newCluster();
  await migrate(old.db);
  await old.sql`create table items (id integer)`;
  await old.changes.installTrigger();
  await old.sql`insert into items values (1), (2), (3)`;
  expect(await old.next(2)).toEqual([1, 2]);
  // 3 has its position and is unread; 4 has none yet.
  await old.sql`insert into items values (4)`;

  const restored = await newCluster();
  const dump = execFileSync(`${BIN}/pg_dump`, [old.url]);
  execFileSync(`${BIN}/psql`, ["--no-psqlrc", "--set=ON_ERROR_STOP=1", restored.url], { input: dump });
  await restored.sql`insert into items values (5)`;
  await migrate(restored.db);
  await restored.changes.installTrigger();
  await restored.sql`insert into items values (6)`;
  expect(await restored.next(4)).toEqual([3, 4, 5, 6]);
  expect(await restored.changes.consumers()).toMatchObject([{ position: "6", lag: 0 }]);
});
