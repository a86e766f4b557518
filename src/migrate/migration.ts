import { quoteIdentifier } from "../db/sql.js";
import { DEFAULT_PREFIX } from "./prefix.js";

export interface Migration {
  name: string;
  /** Whether releases that do not know this migration must refuse to start on it. */
  breaking: boolean;
  /** Written for the schema `"millrace"` and the prefix `wf_`. */
  statements: string[];
}

/** The part of a migration that belongs to one set of tables: a workflow prefix, or `""` for the shared ones. */
export interface ScopedMigration extends Migration {
  scope: string;
}

const PREFIXED = `"${DEFAULT_PREFIX}`;
const DEFAULT_NAMES = new RegExp(`"millrace"|${PREFIXED}`, "g");

/** Splits migrations by scope, and gives their statements the chosen schema and prefix. */
export function localize(migrations: Migration[], schema: string, prefix: string): ScopedMigration[] {
  const rename = (statement: string): string =>
    statement.replace(DEFAULT_NAMES, (name) => (name === PREFIXED ? `"${prefix}` : quoteIdentifier(schema)));
  return migrations.flatMap((migration) =>
    ["", prefix].flatMap((scope) => {
      const statements = migration.statements.filter((statement) => statement.includes(PREFIXED) === (scope !== ""));
      return statements.length > 0 ? [{ ...migration, scope, statements: statements.map(rename) }] : [];
    }),
  );
}
