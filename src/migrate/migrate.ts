import { MillraceError } from "../common/errors.js";
import { checkOptions, is } from "../common/options.js";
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

/**
 * Creates or updates Millrace's tables, in one transaction. Call it at startup, from any number of processes.
 * When the database is current it only reads its migrations table.
 */
export async function migrate(db: DrizzleDb, options: MigrateOptions = {}): Promise<void> {
  checkOptions("migrate", options, { ...databaseRules, migrationsTable: is.identifier, tablePrefix: prefixRule });
  const { migrationsTable = "millrace_migrations", tablePrefix = DEFAULT_PREFIX } = options;
  const database = new Database(db, { ...options, explainMissing: (error) => error });
  const wanted = localize(migrations, database.schema, tablePrefix);
  if (pendingOf(wanted, await new Ledger(database, migrationsTable).read()).length === 0) return;

  const applied = await database.transaction(async (tx) => {
    await tx.lock(lockKey("migrate", tx.schema));
    const ledger = new Ledger(tx, migrationsTable);
    const done = await ledger.read();
    if (done.length === 0) await ledger.create();
    const pending = pendingOf(wanted, done);
    for (const migration of pending) {
      for (const statement of migration.statements) await tx.rows(statement);
      await ledger.record(migration);
    }
    return pending;
  });
  for (const { name } of applied) database.logger.info(`Applied migration ${name} to schema "${database.schema}".`);
}

function pendingOf(wanted: ScopedMigration[], done: LedgerEntry[]): ScopedMigration[] {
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
