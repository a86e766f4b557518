import { checkOptions } from "../common/options.js";
import { lockKey, quoteIdentifier, quoteLiteral } from "../db/sql.js";
import { createLedgerSql } from "./ledger.js";
import { DEFAULT_LEDGER, type MigrateOptions, migrateRules } from "./migrate.js";
import { localize, type ScopedMigration } from "./migration.js";
import { migrations } from "./migrations.generated.js";
import { DEFAULT_PREFIX } from "./prefix.js";

/** What `migrate` does, as a script. It skips the migrations that are recorded, so it suits a database in any state. */
export function migrationScript(options: MigrateOptions = {}): string {
  checkOptions("migrate", options, migrateRules);
  const { schema = "millrace", tablePrefix = DEFAULT_PREFIX, migrationsTable = DEFAULT_LEDGER } = options;
  const ledger = `${quoteIdentifier(schema)}.${quoteIdentifier(migrationsTable)}`;
  const statements = [
    "begin isolation level read committed",
    "set local client_min_messages = error",
    block([
      `perform pg_advisory_xact_lock(${lockKey("migrate", schema)});`,
      `if not exists (select from pg_catalog.pg_namespace where nspname = ${quoteLiteral(schema)}) then`,
      `  create schema ${quoteIdentifier(schema)};`,
      "end if;",
    ]),
    createLedgerSql(ledger),
    ...localize(migrations, schema, tablePrefix).map((migration) => applyOnce(migration, ledger)),
    "commit",
  ];
  return statements.map((statement) => `${statement};\n`).join("\n");
}

function applyOnce({ scope, name, breaking, statements }: ScopedMigration, ledger: string): string {
  const key = `${quoteLiteral(scope)}, ${quoteLiteral(name)}`;
  return block([
    `insert into ${ledger} (scope, name, breaking) values (${key}, ${breaking}) on conflict do nothing;`,
    "if not found then return; end if;",
    ...statements.map((statement) => `execute ${dollarQuote("sql", statement)};`),
  ]);
}

function block(lines: string[]): string {
  return `do ${dollarQuote("block", ["begin", ...lines, "end"].join("\n"))}`;
}

function dollarQuote(tag: string, text: string): string {
  return text.includes(`$${tag}$`) ? dollarQuote(`${tag}_`, text) : `$${tag}$\n${text}\n$${tag}$`;
}
