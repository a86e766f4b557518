import { listConsumers } from "../changes/sql/consumers.js";
import type { ChangeConsumer } from "../changes/types.js";
import type { Database } from "../db/database.js";

/** The named consumers of every channel. */
export async function listChangeConsumers(db: Database): Promise<(ChangeConsumer & { channel: string })[]> {
  const table = db.qualify("change_consumers");
  if (!(await db.hasTable(table))) return [];
  const consumers = [];
  for (const channel of await db.jsonRows<string>(`select distinct to_json(channel)::text from ${table} order by 1`)) {
    consumers.push(...(await listConsumers(db, channel)).map((consumer) => ({ channel, ...consumer })));
  }
  return consumers;
}
