// Rows inserted with plain Drizzle start workflows: `npx tsx examples/changes/main.ts`.
import { sql } from "drizzle-orm";
import { pgTable, text, uuid } from "drizzle-orm/pg-core";
import { PgChangeStream, PostgresWorkflowStorage, trigger, workflow } from "millrace";
import { withDatabase } from "../with-database.js";

const signups = pgTable("example_signups", { id: uuid().primaryKey().defaultRandom(), email: text().notNull() });

await withDatabase(async (db) => {
  await db.execute(
    sql`create table if not exists ${signups} (id uuid primary key default gen_random_uuid(), email text not null)`,
  );
  const changes = new PgChangeStream({ db, channel: "signups", table: signups });
  await changes.installTrigger();

  const storage = await PostgresWorkflowStorage.create({ db });
  const welcome = workflow<{ email: string }>({ name: "welcome", storage })
    .step("compose", ({ input }) => `Welcome, ${input.email}`)
    .step("send", ({ prev }) => console.log(prev));

  // The writer knows nothing of Millrace.
  await db.insert(signups).values([{ email: "sales@example.com" }, { email: "support@example.com" }]);

  // The name keeps the position across restarts. A service would leave out `take`.
  await changes
    .subscribe({ consumer: "welcome" })
    .take(2)
    .through(
      trigger({ workflow: welcome, toInput: ({ email }) => ({ email }), toWorkflowId: ({ id }) => `welcome-${id}` }),
    )
    .drain();
  console.log(await changes.consumers());
});
