import { endsWithin } from "../../common/timers.js";
import type { Database } from "../../db/database.js";
import type { DrizzleDb } from "../../db/types.js";
import { GroupCommit } from "../../delivery/group-commit.js";

/** After this long each consumer claims for itself, so that one dead connection cannot stall them all. */
const PATIENCE_MS = 500;

type Polls = GroupCommit<string, number>;
const groups = new WeakMap<DrizzleDb, Map<string, Polls>>();

/** How soon a queue may have work. Idle consumers poll at the same moment, and share one statement. */
export function firstDueInMs(db: Database, name: string): Promise<number> {
  const bySchema = groups.get(db.drizzle) ?? new Map<string, Polls>();
  const group = bySchema.get(db.schema) ?? new GroupCommit((names: string[]) => ask(db, names));
  groups.set(db.drizzle, bySchema.set(db.schema, group));
  return group.add(name);
}

async function ask(db: Database, names: string[]): Promise<number[]> {
  const statement = `select ${db.qualify("queue_first_due")}($1::text::json)`;
  const answer = db.json<(number | null)[]>(statement, [JSON.stringify(names)]);
  return (await endsWithin(PATIENCE_MS, answer)) ? (await answer).map((ms) => ms ?? Infinity) : names.map(() => 0);
}
