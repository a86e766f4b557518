import { drizzle } from "drizzle-orm/postgres-js";
import { type DrizzleDb, migrate } from "millrace";
import postgres, { type Sql } from "postgres";

/** postgres.js's default pool, without notices. */
export function openPool(url: string): Sql {
  return postgres(url, { onnotice: () => {} });
}

/** A migrated database on postgres.js's default pool. */
export async function connect(url: string): Promise<{ sql: Sql; db: DrizzleDb }> {
  const sql = openPool(url);
  const db = drizzle(sql);
  await migrate(db);
  return { sql, db };
}
