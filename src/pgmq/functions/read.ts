import { check, is } from "../../common/options.js";
import type { DrizzleDb } from "../../db/types.js";
import { queueDatabase } from "../database.js";
import { type ReadMode, readCall, readModeRule } from "../read-mode.js";
import { type PgmqRecord, selectRecords } from "./records.js";

/** Reads messages and hides them for `vt` seconds. They come in order of id, or by turns in a round-robin read. */
export async function read<T = unknown>(db: DrizzleDb, name: string, readMode: ReadMode): Promise<PgmqRecord<T>[]> {
  check("read", "readMode", readMode, readModeRule);
  const { from, params, needs } = readCall(name, readMode);
  const order = readMode.kind === "groupedRoundRobin" ? "ordinality" : "msg_id";
  return selectRecords(queueDatabase("read", db, name, needs), from, params, order);
}

/** Reads and deletes the oldest `qty` visible messages (default 1). More than one needs pgmq 1.7.0. */
export async function pop<T = unknown>(db: DrizzleDb, name: string, qty: number = 1): Promise<PgmqRecord<T>[]> {
  check("pop", "qty", qty, is.count);
  if (qty === 1) return selectRecords(queueDatabase("pop", db, name), "pgmq.pop($1::text)", [name]);
  const database = queueDatabase("pop", db, name, { feature: "pgmq.pop with a quantity", version: "1.7.0" });
  return selectRecords(database, "pgmq.pop($1::text, $2::text::integer)", [name, String(qty)]);
}
