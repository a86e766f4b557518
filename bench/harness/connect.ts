import { drizzle } from "drizzle-orm/postgres-js";
import { type DrizzleDb, migrate } from "millrace";
import postgres, { type Sql } from "postgres";

/** A migrated database on postgres.js's default pool. */
export async function connect(url: string): Promise<{ sql: Sql; db: DrizzleDb }> {
  const sql = postgres(url, { onnotice: () => {} });
  const db = drizzle(sql);
  await migrate(db);
  return { sql, db };
}
