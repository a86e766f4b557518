import { checkOptions } from "../../common/options.js";
import type { Database } from "../../db/database.js";
import { sqlStateOf } from "../../db/errors.js";
import { quoteIdentifier } from "../../db/sql.js";
import type { DrizzleDb } from "../../db/types.js";
import { pgmqDatabase } from "../database.js";
import { ensure } from "../ensure.js";
import { type EventNames, eventNames } from "./names.js";
import { channelRules, type InstallQueueEventsOptions, installRules, type QueueEventsChannel } from "./options.js";
import {
  attachAll,
  createTrigger,
  defineFunction,
  dropFunction,
  functionOf,
  hasTrigger,
  lacksTrigger,
  onCreateBody,
  onSendBody,
  tableOf,
} from "./triggers.js";

const UNDEFINED_TABLE = "42P01";
const NOT_PERMITTED = "42501";

/** Installs the triggers behind `queueEvents`, for present and future queues. Safe from many processes at once. */
export async function installQueueEvents(db: DrizzleDb, options: InstallQueueEventsOptions = {}): Promise<void> {
  checkOptions("installQueueEvents", options, installRules);
  const database = pgmqDatabase(db);
  const names = eventNames(options);
  const { lock, onCreate, onSend } = names;
  await database.require("meta");
  for (const [name, body] of functionsOf(names, options)) {
    await ensure(database, {
      lock,
      isDone: async (tx) => (await bodyOf(tx, name)) === body,
      run: async (tx) => {
        for (const statement of defineFunction(name, body)) await tx.rows(statement);
      },
    });
  }
  // This waits for queues that are being created, so each is either listed below or meets the trigger.
  await ensure(database, {
    lock,
    isDone: (tx) => isInstalled(tx, names),
    run: (tx) => tx.rows(createTrigger(onCreate, "pgmq.meta")),
  });
  await changeQueues(database, names, {
    needsChange: (queue) => lacksTrigger(names, queue),
    statement: (table) => createTrigger(onSend, table),
    tolerated: [UNDEFINED_TABLE],
  });
}

/** Removes the triggers and functions of one channel prefix, if they are there. */
export async function removeQueueEvents(db: DrizzleDb, options: QueueEventsChannel = {}): Promise<void> {
  checkOptions("removeQueueEvents", options, channelRules);
  const database = pgmqDatabase(db);
  const names = eventNames(options);
  const drop = (name: string): Promise<void> =>
    ensure(database, {
      lock: names.lock,
      isDone: async (tx) => (await bodyOf(tx, name)) === null,
      run: (tx) => tx.rows(dropFunction(name)),
    });
  await drop(names.onCreate);
  await changeQueues(database, names, {
    needsChange: (queue) => hasTrigger(names.onSend, tableOf(queue)),
    statement: (table) => `drop trigger if exists ${quoteIdentifier(names.onSend)} on ${table}`,
    // The triggers on other roles' queues go with their function.
    tolerated: [UNDEFINED_TABLE, NOT_PERMITTED],
  });
  await drop(names.onSend);
}

/** What `installQueueEvents` and `removeQueueEvents` do, as scripts for a migration. Each can be run again. */
export function queueEventsSql(options: InstallQueueEventsOptions = {}): { up: string; down: string } {
  checkOptions("queueEventsSql", options, installRules);
  const names = eventNames(options);
  return {
    up: script([
      ...functionsOf(names, options).flatMap(([name, body]) => defineFunction(name, body)),
      createTrigger(names.onCreate, "pgmq.meta"),
      attachAll(names),
    ]),
    down: script([dropFunction(names.onCreate), dropFunction(names.onSend)]),
  };
}

export async function isInstalled(db: Database, { onCreate }: EventNames): Promise<boolean> {
  return db.json<boolean>(`select ${hasTrigger(onCreate, "'pgmq.meta'::regclass")}::text`);
}

interface QueueChange {
  /** SQL for whether it applies, given SQL for the queue's name. */
  needsChange(queue: string): string;
  statement(table: string): string;
  /** The SQLSTATEs on which a queue is passed over. */
  tolerated: string[];
}

// One transaction each, so that waiting for a busy queue holds up the producers of no other.
async function changeQueues(db: Database, { lock }: EventNames, change: QueueChange): Promise<void> {
  const queues = await db.rows(
    `select distinct lower(queue_name) from pgmq.meta where ${change.needsChange("lower(queue_name)")} order by 1`,
  );
  for (const [queue = null] of queues) {
    await ensure(db, {
      lock,
      isDone: (tx) => tx.json<boolean>(`select (not ${change.needsChange("$1::text")})::text`, [queue]),
      run: (tx) => tx.rows(change.statement(`pgmq.${quoteIdentifier(`q_${queue}`)}`)),
    }).catch((error: unknown) => {
      if (!change.tolerated.includes(sqlStateOf(error))) throw error;
    });
  }
}

function functionsOf(names: EventNames, { inlineBytes = 0 }: InstallQueueEventsOptions): [string, string][] {
  return [
    [names.onSend, onSendBody(names, inlineBytes)],
    [names.onCreate, onCreateBody(names)],
  ];
}

function bodyOf(db: Database, name: string): Promise<string | null> {
  return db.value("select prosrc from pg_catalog.pg_proc where oid = to_regprocedure($1::text)", [functionOf(name)]);
}

// Drizzle's migrator splits a file at this comment; other tools ignore it.
function script(statements: string[]): string {
  return `${statements.join(";\n--> statement-breakpoint\n")};\n`;
}
