import type { DrizzleDb } from "../../db/types.js";
import { queueDatabase } from "../database.js";
import { batchCall, dueAt, encodeBatch, encodeMessage, type PgmqMessage } from "./outgoing.js";

const SEND = `
  select pgmq.send($1::text, $2::text::jsonb, $3::text::jsonb,
    ${dueAt("$4::text::timestamptz", "$5::text::float8")})::text`;

const SEND_BATCH = `select sent.id::text from ${batchCall("send_batch")} as sent(id) order by sent.id`;

/** Sends one message, and resolves to its id. */
export async function send<T>(db: DrizzleDb, name: string, message: PgmqMessage<T>): Promise<string> {
  const database = queueDatabase("send", db, name);
  const { data, headers, at, seconds } = encodeMessage("send", message);
  return String(await database.value(SEND, [name, data, headers, at, String(seconds)]));
}

/** Sends all of the messages or none, each with its own delay and headers. Resolves to their ids, in input order. */
export async function sendBatch<T>(
  db: DrizzleDb,
  name: string,
  messages: readonly PgmqMessage<T>[],
): Promise<string[]> {
  const database = queueDatabase("sendBatch", db, name);
  const rows = await database.rows(SEND_BATCH, [name, encodeBatch("sendBatch", messages)]);
  return rows.map(([id]) => String(id));
}
