import { MillraceError } from "../common/errors.js";
import { checkOptions, is, type Rules } from "../common/options.js";
import { Database } from "../db/database.js";
import { lockKey } from "../db/sql.js";
import { type DatabaseOptions, type DrizzleDb, databaseRules } from "../db/types.js";
import { Ledger, type LedgerEntry } from "./ledger.js";
import { localize, type ScopedMigration } from "./migration.js";
import { migrations } from "./migrations.generated.js";
import { DEFAULT_PREFIX, prefixRule } from "./prefix.js";

/** The options of `migrate`. */
export interface MigrateOptions extends DatabaseOptions {
  /** The table, inside `schema`, that records what has run. Default `millrace_migrations`. */
  migrationsTable?: string;
  /** The set of workflow tables to create or update. Default `wf_`. */
  tablePrefix?: string;
}

export const DEFAULT_LEDGER = "millrace_migrations";
export const migrateRules: Rules<MigrateOptions> = {
  ...databaseRules,
  migrationsTable: is.identifier,
  tablePrefix: prefixRule,
};

/**
 * Creates or updates Millrace's tables, in one transaction. Call it at startup, from any number of processes.
 * When the database is current it only reads its migrations table.
 */
export async function migrate(db: DrizzleDb, options: MigrateOptions = {}): Promise<void> {
  checkOptions("migrate", options, migrateRules);
  const database = new Database(db, { ...options, explainMissing: (error) => error });
  if ((await pendingMigrations(database, options)).length === 0) return;

  const applied = await database.transaction(async (tx) => {
    await tx.lock(lockKey("migrate", tx.schema));
    const ledger = new Ledger(tx, options.migrationsTable ?? DEFAULT_LEDGER);
    const pending = await pendingMigrations(tx, options);
    if ((await ledger.read()).length === 0) await ledger.create();
    for (const migration of pending) {
      for (const statement of migration.statements) await tx.rows(statement);
      await ledger.record(migration);
    }
    return pending;
  });
  for (const { name } of applied) database.logger.info(`Applied migration ${name} to schema "${database.schema}".`);
}

/** What `migrate` would apply. It throws if the schema is too new. */
export async function pendingMigrations(db: Database, options: MigrateOptions): Promise<ScopedMigration[]> {
  const wanted = localize(migrations, db.schema, options.tablePrefix ?? DEFAULT_PREFIX);
  const done = await new Ledger(db, options.migrationsTable ?? DEFAULT_LEDGER).read();
  const scopes = new Set(wanted.map(({ scope }) => scope));
  const isIn = (list: LedgerEntry[], entry: LedgerEntry): boolean =>
    list.some(({ scope, name }) => scope === entry.scope && name === entry.name);
  const unknown = done.find((entry) => entry.breaking && scopes.has(entry.scope) && !isIn(wanted, entry));
  if (unknown) {
    throw new MillraceError(
      "SCHEMA_TOO_NEW",
      `A newer Millrace applied migration ${unknown.name}, which this version cannot work with. Upgrade millrace.`,
    );
  }
  return wanted.filter((migration) => !isIn(done, migration));
}
