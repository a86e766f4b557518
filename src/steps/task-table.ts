import { integer, type Rule } from "../common/options.js";
import type { Stored } from "../common/stored.js";
import type { Database } from "../db/database.js";
import type { Verdict } from "../delivery/store.js";

export const DEFAULT_NAMESPACE = "default";
export const DEFAULT_PRIORITY = 5;
export const priorityRule: Rule = integer(0, 1000);

/** A claimed task's row. */
export interface TaskRow {
  id: string;
  fence: number;
  attempt: number;
  workflowId: string;
  stepName: string;
  queue: string;
  priority: number;
  createdAt: number;
  input: Stored;
  prevResults: Stored;
  context: Stored;
}

/** A change to a claimed task. The fields are those of the SQL function `step_settle`. */
export interface TaskWrite {
  id: string;
  action: "complete" | "fail" | "hold" | "release";
  /** Whichever of these are given must match. */
  namespace?: string;
  worker?: string;
  fence?: number;
  claimedAttempt?: number;
  attempt?: number;
  leaseMs?: number;
  result?: Stored;
  error?: string;
  durationMs?: number;
  isFinal?: boolean;
  retryInMs?: number;
}

export async function settleTasks(db: Database, writes: TaskWrite[]): Promise<Verdict[]> {
  return db.json(`select ${db.qualify("step_settle")}($1::text::json)`, [JSON.stringify(writes)]);
}

/** Runs one of the claiming functions, which return a row for each task. */
export async function claimTasks(db: Database, name: string, args: Record<string, unknown>): Promise<TaskRow[]> {
  const rows = await db.rows(`select ${db.qualify(name)}($1::text::json)`, [JSON.stringify(args)]);
  return rows.map(([json]) => JSON.parse(String(json)));
}

/** Deletes up to `limit` tasks that finished longer ago than the retention. Resolves to their number. */
export function pruneTasks(db: Database, namespace: string, retentionMs: number, limit: number): Promise<number> {
  return db.json(`select ${db.qualify("step_prune")}($1::text, $2::text::float8, $3::text::integer)::text`, [
    namespace,
    String(retentionMs),
    String(limit),
  ]);
}
