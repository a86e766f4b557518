import type { Database } from "../db/database.js";
import { quoteIdentifier } from "../db/sql.js";
import type { ScopedMigration } from "./migration.js";

export type LedgerEntry = Omit<ScopedMigration, "statements">;

/** It takes a quoted, qualified name. */
export function createLedgerSql(table: string): string {
  return `create table if not exists ${table} (
  scope text not null,
  name text not null,
  breaking boolean not null,
  applied_at timestamptz not null default now(),
  primary key (scope, name))`;
}

/** The table that records which migrations have run. */
export class Ledger {
  readonly #db: Database;
  readonly #name: string;

  constructor(db: Database, name: string) {
    this.#db = db;
    this.#name = name;
  }

  /** What has run; nothing, if the table does not exist yet. */
  async read(): Promise<LedgerEntry[]> {
    // Unlike `to_regclass`, a query on the catalog sees what another process committed a moment ago.
    const exists = await this.#db.value(
      "select 'yes' from pg_catalog.pg_tables where schemaname = $1::text and tablename = $2::text",
      [this.#db.schema, this.#name],
    );
    if (!exists) return [];
    return this.#db.json(`select coalesce(json_agg(m), '[]')::text from ${this.#db.qualify(this.#name)} m`);
  }

  async create(): Promise<void> {
    const { schema } = this.#db;
    // `if not exists` would demand the right to create schemas even from a role that was given one.
    if (!(await this.#db.value("select 'yes' from pg_catalog.pg_namespace where nspname = $1::text", [schema]))) {
      await this.#db.rows(`create schema ${quoteIdentifier(schema)}`);
    }
    await this.#db.rows(createLedgerSql(this.#db.qualify(this.#name)));
  }

  async record({ scope, name, breaking }: LedgerEntry): Promise<void> {
    await this.#db.rows(
      `insert into ${this.#db.qualify(this.#name)} (scope, name, breaking) values ($1::text, $2::text, $3::text::boolean)`,
      [scope, name, String(breaking)],
    );
  }
}
