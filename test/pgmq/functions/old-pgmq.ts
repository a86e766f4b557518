import type { Sql } from "postgres";
import { pgmqFiles } from "../../../src/pgmq/package-files.js";
import { removePgmq } from "./each-driver.js";

const NEWER = "grouped|fifo|notify|topic|routing|^pop$|^set_vt$";

/** Replaces pgmq with the likeness of 1.5.1: no `last_read_at`, no newer functions, and its own `pop` and `set_vt`. */
export async function downgradePgmq(sql: Sql): Promise<void> {
  const files = await pgmqFiles();
  const script = String(files.get("pgmq--1.11.1.sql"))
    .replace(/,\s*last_read_at = clock_timestamp\(\)/g, "")
    .replace(/(m\.)?last_read_at( TIMESTAMP WITH TIME ZONE| = clock_timestamp\(\))?,/g, "");
  await removePgmq(sql);
  await sql.unsafe(script);
  const newer = await sql`
    select oid::regprocedure::text as signature from pg_proc
    where pronamespace = 'pgmq'::regnamespace and proname ~ ${NEWER}`;
  await sql.unsafe(`drop function ${newer.map((row) => row.signature).join(", ")}`);
  await sql.unsafe("drop table pgmq.topic_bindings, pgmq.notify_insert_throttle");
  await sql.unsafe(String(files.get("pgmq--1.5.0--1.5.1.sql")));
}
