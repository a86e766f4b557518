import { sql } from "drizzle-orm";
import type { DrizzleDb, Row } from "../types.js";
import type { Driver } from "./driver.js";

/** Any other Drizzle Postgres database, through Drizzle itself. It cannot listen, so consumers poll. */
export function genericDriver(db: DrizzleDb): Driver {
  return {
    async query(text, params) {
      const parts = params.length === 0 ? [text] : text.split(/\$(\d+)/);
      const chunks = parts.map((part, index) => (index % 2 ? sql.param(params[Number(part) - 1]) : sql.raw(part)));
      const result = (await db.execute(sql.join(chunks))) as object[] | { rows: object[] };
      return (Array.isArray(result) ? result : result.rows).map((row): Row => Object.values(row));
    },
    transaction: (run) => db.transaction(run),
  };
}
