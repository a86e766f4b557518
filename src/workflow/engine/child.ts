import type { Stored } from "../../common/stored.js";
import { hashedName } from "../../db/sql.js";
import { type Call, type Definition, isSameValue } from "./model.js";

/** A key, made short enough to name a run. */
export function asId(key: string): string {
  return Buffer.byteLength(key) <= 255 ? key : hashedName(key);
}

/**
 * The id of a step's child. After a retry of the parent it is the earlier child's, unless steps that ran again have
 * changed its input: that child's checkpoints are then of no use, and a new one takes its place.
 */
export async function findChild({ name, runs }: Definition, call: Call, input: Stored): Promise<string> {
  let id = call.idempotencyKey;
  for (let next = 1; next < call.attempt; next++) {
    const row = await runs.queries.run(id);
    if (row?.parentId !== call.workflowId || (row.name === name && isSameValue(row.input, input))) break;
    id = asId(`${call.idempotencyKey}%r${next}`);
  }
  return id;
}
