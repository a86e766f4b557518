import { drizzle as drizzlePg } from "drizzle-orm/node-postgres";
import { drizzle as drizzlePostgresJs } from "drizzle-orm/postgres-js";
import type { DrizzleDb } from "millrace";
import pg from "pg";
import postgres from "postgres";

export interface Pool {
  db: DrizzleDb;
  transaction(run: (tx: DrizzleDb) => Promise<unknown>): Promise<unknown>;
}

const MAX = 12;

/** Pools as an application sets them up for production. A `timeoutMs` of 0 is none. */
export const POOLS = {
  "postgres.js"(url: string, timeoutMs: number): Pool {
    const seconds = timeoutMs / 1000;
    const timeouts = timeoutMs > 0 && { query_timeout: seconds, cancel_timeout: seconds, connect_timeout: seconds };
    // By default the wait before a reconnection grows to 20 s, which is most of a short run.
    const db = drizzlePostgresJs(postgres(url, { max: MAX, onnotice: () => {}, backoff: () => 0.1, ...timeouts }));
    return { db, transaction: (run) => db.transaction(run) };
  },

  pg(url: string, timeoutMs: number): Pool {
    const timeouts = { query_timeout: timeoutMs, connectionTimeoutMillis: timeoutMs };
    const pool = new pg.Pool({ connectionString: url, max: MAX, ...timeouts });
    pool.on("connect", (client) => client.on("error", () => {}));
    return {
      db: drizzlePg(pool),
      // Drizzle's own checkout leaks the client when BEGIN fails, and reuses it when ROLLBACK timed out.
      async transaction(run) {
        const client = await pool.connect();
        let isClean = false;
        try {
          await drizzlePg(client).transaction(run);
          isClean = true;
        } catch (error) {
          isClean = error instanceof ChangeOfMind;
          throw error;
        } finally {
          client.release(!isClean);
        }
      },
    };
  },
};

/** Thrown to roll a transaction back. */
export class ChangeOfMind extends Error {}
