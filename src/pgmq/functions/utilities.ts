import { check, oneOf } from "../../common/options.js";
import type { DrizzleDb } from "../../db/types.js";
import { queueDatabase } from "../database.js";

/** Takes the lock that pgmq holds while it creates or drops the queue, until `tx` ends. Needs pgmq 1.6.0. */
export async function acquireQueueLock(tx: DrizzleDb, name: string): Promise<void> {
  const needs = { feature: "pgmq.acquire_queue_lock", version: "1.6.0" };
  await queueDatabase("acquireQueueLock", tx, name, needs).rows("select pgmq.acquire_queue_lock($1::text)::text", [
    name,
  ]);
}

/** The unquoted name, in the schema `pgmq`, of a queue's table (`"q"`) or archive (`"a"`). */
export async function formatTableName(db: DrizzleDb, name: string, prefix: "q" | "a"): Promise<string> {
  check("formatTableName", "prefix", prefix, oneOf("q", "a"));
  const database = queueDatabase("formatTableName", db, name);
  return String(await database.value("select pgmq.format_table_name($1::text, $2::text)", [name, prefix]));
}

/** Rejects unless both Millrace and this database's pgmq accept the name. */
export async function validateQueueName(db: DrizzleDb, name: string): Promise<void> {
  await queueDatabase("validateQueueName", db, name).rows("select pgmq.validate_queue_name($1::text)::text", [name]);
}
