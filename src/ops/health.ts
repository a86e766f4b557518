import { randomUUID } from "node:crypto";
import { describeError } from "../common/describe-error.js";
import { checkOptions, is } from "../common/options.js";
import { endsWithin } from "../common/timers.js";
import { Database } from "../db/database.js";
import { hashedName } from "../db/sql.js";
import type { DrizzleDb } from "../db/types.js";
import { type MigrateOptions, migrateRules, pendingMigrations } from "../migrate/migrate.js";

/** The options of `health`: those that you give `migrate`, and these. */
export interface HealthOptions extends MigrateOptions {
  /** How long the database may take to answer. Default 3,000 ms. */
  timeoutMs?: number;
  /** Whether to try NOTIFY, which opens the listening connection if no consumer has. Default true. */
  notify?: boolean;
}

/** Whether Millrace can work on this database. */
export interface Health {
  /** The database answers, takes writes, and is migrated. */
  ok: boolean;
  /** Why not. */
  problems: string[];
  /** How consumers learn of new work. Polling is slower, but no reason to be unready. */
  wakeUps: "notify" | "polling";
}

const NOTIFY_WAIT_MS = 1000;

/** For a readiness probe. It never rejects because of the database. */
export async function health(db: DrizzleDb, options: HealthOptions = {}): Promise<Health> {
  checkOptions("health", options, { ...migrateRules, timeoutMs: is.positiveMs, notify: is.boolean });
  const { timeoutMs = 3000, notify = true } = options;
  const database = Database.pooled("health", db, options);
  const finding = findProblems(database, options).catch((error: unknown) => [describeError(error)]);
  const problems = (await endsWithin(timeoutMs, finding))
    ? await finding
    : [`The database did not answer within ${timeoutMs} ms. It is unreachable, or the pool is exhausted.`];
  const isNotified = notify && problems.length === 0 && (await canHearNotify(database));
  return { ok: problems.length === 0, problems, wakeUps: isNotified ? "notify" : "polling" };
}

/** Whether a NOTIFY sent through the pool reaches the listening connection. Behind a transaction pooler it does not. */
export async function canHearNotify(db: Database): Promise<boolean> {
  if (!db.canListen) return false;
  const channel = hashedName("probe", randomUUID());
  let unlisten = async (): Promise<void> => {};
  const heard = new Promise<boolean>((resolve) => {
    const onListening = (): void =>
      void db.rows("select pg_notify($1::text, '')::text", [channel]).catch(() => resolve(false));
    unlisten = db.subscribe(channel, { onNotify: () => resolve(true), onListening });
  });
  const answered = await endsWithin(NOTIFY_WAIT_MS, heard);
  await unlisten();
  return answered && heard;
}

async function findProblems(db: Database, options: MigrateOptions): Promise<string[]> {
  const isReadOnly = (await db.value("select current_setting('transaction_read_only')")) === "on";
  const pending = await pendingMigrations(db, options);
  return [
    ...(isReadOnly ? ["The database is read-only. Connect to the primary."] : []),
    ...(pending.length > 0 ? [`${pending.length} migrations are pending. Call \`migrate\`.`] : []),
  ];
}
