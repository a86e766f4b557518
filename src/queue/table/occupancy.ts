import type { Database } from "../../db/database.js";
import type { DrizzleDb } from "../../db/types.js";
import { GroupCommit } from "../../delivery/group-commit.js";

const groups = new WeakMap<DrizzleDb, Map<string, GroupCommit<string, boolean>>>();

/** Whether a queue has any message that is not dead. Idle consumers poll at the same moment, and share one statement. */
export function isOccupied(db: Database, name: string): Promise<boolean> {
  const bySchema = groups.get(db.drizzle) ?? new Map<string, GroupCommit<string, boolean>>();
  const group =
    bySchema.get(db.schema) ??
    new GroupCommit<string, boolean>((names) =>
      db.json(`select ${db.qualify("queue_occupied")}($1::text::json)`, [JSON.stringify(names)]),
    );
  groups.set(db.drizzle, bySchema.set(db.schema, group));
  return group.add(name);
}
