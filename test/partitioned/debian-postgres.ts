import { existsSync } from "node:fs";
import { startCluster } from "./cluster.js";

export const BIN = "/usr/lib/postgresql/15/bin";
const REQUIRED = [`${BIN}/initdb`, "/usr/share/postgresql/15/extension/pg_partman.control"];

/** Starts a throwaway cluster of Debian's Postgres 15, which has pg_partman but not pgmq. */
export async function startDebianPostgres(): ReturnType<typeof startCluster> {
  if (!REQUIRED.every((path) => existsSync(path))) {
    throw new Error("These tests need Postgres 15 with pg_partman. Run `apt-get install postgresql-15-partman`.");
  }
  return startCluster(BIN);
}
