import type { PgDatabase, PgQueryResultHKT } from "drizzle-orm/pg-core";
import type { Logger } from "../common/logger.js";
import { is, type Rule, type Rules, rule } from "../common/options.js";

/** A Drizzle Postgres database or transaction, on any driver and with any schema. */
export type DrizzleDb = PgDatabase<PgQueryResultHKT, Record<string, unknown>>;

/** The options of everything that takes a database. */
export interface DatabaseOptions {
  /** The Postgres schema that holds Millrace's tables. Default `millrace`. */
  schema?: string;
  /** Receives warnings and background errors. Default: the console. */
  logger?: Logger;
}

// Our functions find their tables through `search_path`, where `$user` means something else however it is quoted.
const schemaRule: Rule = rule(
  `${is.identifier.expected}, other than the reserved "$user" and "pg_…"`,
  (value) => is.identifier.test(value) && !/^(\$user$|pg_)/.test(value as string),
);

export const databaseRules: Rules<DatabaseOptions> = { schema: schemaRule, logger: is.logger };

/** Statements bind only text and cast it, and select only text, because drivers agree on nothing else. */
export type Param = string | null;
export type Row = (string | null)[];

export interface QueryOptions {
  /** For a statement whose best plan depends on the table's size, and that no function of ours pins. */
  planEachTime?: boolean;
}
