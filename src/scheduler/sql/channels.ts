import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";

// The SQL function `channel` gives the same names.

/** Tells the instances that a schedule changed, or that the leader resigned. */
export function schedulesChannel({ schema }: Database): string {
  return hashedName(schema, "schedules", "");
}

/** Announces the ticks of one schedule, or of any. */
export function ticksChannel({ schema }: Database, id: string | undefined): string {
  return hashedName(schema, "ticks", id ?? "");
}

/** Tells streams to check that they still hold their ticks. */
export function cancelChannel({ schema }: Database, id: string | undefined): string {
  return hashedName(schema, "cancelled", id ?? "");
}
