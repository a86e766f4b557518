import { check, either, integer, is, type Rule } from "../../common/options.js";
import type { DrizzleDb } from "../../db/types.js";
import { type Needs, queueDatabase } from "../database.js";
import { idParam, idsParam } from "./ids.js";
import { type PgmqRecord, selectRecords } from "./records.js";

const vtRule: Rule = either(integer(0), is.date);
const WITH_DATE: Needs = { feature: "pgmq.set_vt with a timestamp", version: "1.10.0" };
const WITH_IDS: Needs = { feature: "pgmq.set_vt with several ids", version: "1.8.0" };

/** Hides a message for `vt` whole seconds from now, or until a Date (pgmq 1.10.0). Resolves `null` if it is gone. */
export async function setVt<T = unknown>(
  db: DrizzleDb,
  name: string,
  id: string,
  vt: number | Date,
): Promise<PgmqRecord<T> | null> {
  const { type, param, needs } = encodeVt("setVt", vt);
  const call = `pgmq.set_vt($1::text, $2::text::bigint, $3::text::${type})`;
  const params = [name, idParam("setVt", id), param];
  const [record] = await selectRecords<T>(queueDatabase("setVt", db, name, needs), call, params);
  return record ?? null;
}

/** `setVt` for several messages. Resolves to those that are there. Needs pgmq 1.8.0, or 1.10.0 for a Date. */
export async function setVtBatch<T = unknown>(
  db: DrizzleDb,
  name: string,
  ids: readonly string[],
  vt: number | Date,
): Promise<PgmqRecord<T>[]> {
  const { type, param, needs = WITH_IDS } = encodeVt("setVtBatch", vt);
  const call = `pgmq.set_vt($1::text, $2::text::bigint[], $3::text::${type})`;
  return selectRecords(queueDatabase("setVtBatch", db, name, needs), call, [name, idsParam("setVtBatch", ids), param]);
}

function encodeVt(where: string, vt: number | Date): { type: string; param: string; needs?: Needs } {
  check(where, "vt", vt, vtRule);
  if (typeof vt === "number") return { type: "integer", param: String(vt) };
  return { type: "timestamptz", param: vt.toISOString(), needs: WITH_DATE };
}
