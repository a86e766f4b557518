import type { DrizzleDb } from "../../db/types.js";
import { queueDatabase } from "../database.js";
import { idParam, idsParam } from "./ids.js";

type SqlName = "delete" | "archive";

/** Deletes a message. Resolves `false` if it was not there. */
export function deleteMessage(db: DrizzleDb, name: string, id: string): Promise<boolean> {
  return removeOne("deleteMessage", "delete", db, name, id);
}

/** Deletes messages, and resolves to the ids of those that were there, in ascending order. */
export function deleteBatch(db: DrizzleDb, name: string, ids: readonly string[]): Promise<string[]> {
  return removeMany("deleteBatch", "delete", db, name, ids);
}

/** Moves a message to the queue's archive. Resolves `false` if it was not there. */
export function archive(db: DrizzleDb, name: string, id: string): Promise<boolean> {
  return removeOne("archive", "archive", db, name, id);
}

/** Moves messages to the queue's archive, and resolves to the ids of those that were there, in ascending order. */
export function archiveBatch(db: DrizzleDb, name: string, ids: readonly string[]): Promise<string[]> {
  return removeMany("archiveBatch", "archive", db, name, ids);
}

async function removeOne(where: string, sqlName: SqlName, db: DrizzleDb, name: string, id: string): Promise<boolean> {
  const text = `select pgmq.${sqlName}($1::text, $2::text::bigint)::text`;
  return queueDatabase(where, db, name).json<boolean>(text, [name, idParam(where, id)]);
}

async function removeMany(
  where: string,
  sqlName: SqlName,
  db: DrizzleDb,
  name: string,
  ids: readonly string[],
): Promise<string[]> {
  const text = `select gone.id::text from pgmq.${sqlName}($1::text, $2::text::bigint[]) as gone(id) order by gone.id`;
  const rows = await queueDatabase(where, db, name).rows(text, [name, idsParam(where, ids)]);
  return rows.map(([id]) => String(id));
}
