import type { PgDatabase, PgQueryResultHKT } from "drizzle-orm/pg-core";
import type { Logger } from "../common/logger.js";
import { is, type Rules } from "../common/options.js";

/** A Drizzle Postgres database or transaction, on any driver and with any schema. */
export type DrizzleDb = PgDatabase<PgQueryResultHKT, Record<string, unknown>>;

/** The options of everything that takes a database. */
export interface DatabaseOptions {
  /** The Postgres schema that holds Millrace's tables. Default `millrace`. */
  schema?: string;
  /** Receives warnings and background errors. Default: the console. */
  logger?: Logger;
}

export const databaseRules: Rules<DatabaseOptions> = { schema: is.identifier, logger: is.logger };

/** Statements bind only text and cast it, and select only text, because drivers agree on nothing else. */
export type Param = string | null;
export type Row = (string | null)[];

export interface QueryOptions {
  /** For a statement whose best plan depends on the table's size, and that no function of ours pins. */
  planEachTime?: boolean;
}
