import { drizzle, type PostgresJsDatabase } from "drizzle-orm/postgres-js";
import postgres, { type Sql } from "postgres";

/** Drizzle on postgres.js, with its client as `$client`. */
export type ConnectedDb = PostgresJsDatabase & { $client: Sql };

/** Opens a pool of at most `max` connections that prints no notices. */
export function connect(url: string, max: number): ConnectedDb {
  // Drizzle 1.0 ignores a client that is passed by itself, and connects to the default server.
  return drizzle({ client: postgres(url, { max, onnotice: () => {} }) });
}

/** Runs `use` on one connection of its own, and closes that afterwards. */
export async function withConnection<Result>(url: string, use: (db: ConnectedDb) => Promise<Result>): Promise<Result> {
  const db = connect(url, 1);
  try {
    return await use(db);
  } finally {
    await db.$client.end({ timeout: 1 });
  }
}
