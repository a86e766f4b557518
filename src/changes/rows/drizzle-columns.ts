import { getTableColumns } from "drizzle-orm";
import { getTableConfig, type PgColumn, type PgTable } from "drizzle-orm/pg-core";
import { quoteIdentifier } from "../../db/sql.js";
import type { DrizzleDb } from "../../db/types.js";

/** One column of a Drizzle table. */
export interface MappedColumn {
  /** Its property in a row. */
  key: string;
  /** Its name in the database. */
  name: string;
  dataType: string;
  /** From its JSON form to what a `select` returns. */
  decode(json: unknown): unknown;
}

export function qualifiedName(table: PgTable): string {
  const { schema, name } = getTableConfig(table);
  return [schema ?? [], name].flat().map(quoteIdentifier).join(".");
}

export function mapColumns(db: DrizzleDb, table: PgTable): MappedColumn[] {
  // The dialect applies Drizzle's `casing` option and, from 1.0, decodes most types. It has no public way to ask.
  const { casing, codecs } = Object(db).dialect ?? {};
  return Object.entries(getTableColumns(table)).map(([key, column]) => {
    const toDriverValue = driverFormOf(column);
    const decode = codecs
      ? (json: unknown) => column.mapFromDriverValue(codecs.apply(column, "normalizeInJson", toDriverValue(json)))
      : (json: unknown) => decodeWith(column, toDriverValue(json));
    return {
      key,
      name: casing?.getColumnCasing(column) ?? column.name,
      // Drizzle 1.0 adds detail, as in "object date" and "bigint int64".
      dataType: column.dataType.replace(/^object | .*/g, ""),
      decode: (json) => (json === null ? null : decode(json)),
    };
  });
}

// Drizzle's own array decoder does not expect NULL among the elements.
function decodeWith(column: PgColumn, value: unknown): unknown {
  if (!("baseColumn" in column) || !Array.isArray(value)) return column.mapFromDriverValue(value);
  return value.map((element) => (element === null ? null : decodeWith(column.baseColumn as PgColumn, element)));
}

/** Where the JSON form of a type differs from what a driver hands to Drizzle. */
function driverFormOf(column: PgColumn): (json: unknown) => unknown {
  const type = column.getSQLType().toLowerCase();
  const each = (convert: (text: string) => unknown): ((json: unknown) => unknown) =>
    function visit(json): unknown {
      if (Array.isArray(json)) return json.map(visit);
      return typeof json === "string" ? convert(json) : json;
    };
  if (type.startsWith("timestamp")) return each((text) => text.replace("T", " ").replace("+00:00", "+00"));
  if (type.startsWith("bytea")) return each((text) => Buffer.from(text.slice(2), "hex"));
  if (/^(real|double|float)/.test(type)) return each(Number);
  return (json) => json;
}
