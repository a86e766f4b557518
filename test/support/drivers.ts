import { drizzle as drizzlePg } from "drizzle-orm/node-postgres";
import { drizzle as drizzlePostgresJs } from "drizzle-orm/postgres-js";
import type { DrizzleDb } from "millrace";
import pg from "pg";
import postgres from "postgres";

export interface Connection {
  db: DrizzleDb;
  close(): Promise<void>;
}

export interface TestDriver {
  name: string;
  connect(url: string, options?: { max?: number; casing?: "snake_case" | "camelCase" }): Connection;
}

export const postgresJs: TestDriver = {
  name: "postgres.js",
  connect(url, { max = 10, casing } = {}) {
    const client = postgres(url, { max, onnotice: () => {} });
    return { db: drizzlePostgresJs({ client, casing }), close: () => client.end({ timeout: 5 }) };
  },
};

export const nodePostgres: TestDriver = {
  name: "pg",
  connect(url, { max = 10, casing } = {}) {
    const pool = new pg.Pool({ connectionString: url, max });
    // pg asks this of every application: without it, the loss of an idle connection ends the process.
    pool.on("error", () => {});
    return { db: drizzlePg({ client: pool, casing }), close: () => pool.end() };
  },
};

export const drivers: TestDriver[] = [postgresJs, nodePostgres];
