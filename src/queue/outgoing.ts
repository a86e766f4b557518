import { fromEpochMs, nowPlusMs } from "../db/sql.js";

/** A message on its way into a table. */
export interface Outgoing {
  /** JSON text, which has no line break. */
  payload: string;
  /** JSON text, or `""`. */
  headers: string;
  priority: number;
  /** Either in epoch milliseconds, or from now; 0 where unused. */
  dueAt: number;
  delayMs: number;
}

/**
 * The rows of `outgoingParams`, in order, as `payload`, `headers`, `priority` and `due_at`.
 * Splitting text costs far less than parsing one large JSON array, and has no limit on parameters.
 */
export const OUTGOING_ROWS = `(
  select payload, headers, coalesce(priority::integer, 0) as priority,
    coalesce(${fromEpochMs("due_ms::float8")}, ${nowPlusMs("delay_ms::float8")}, statement_timestamp()) as due_at
  from rows from (${[1, 2, 3, 4, 5].map((n) => `string_to_table($${n}::text, chr(10), '')`).join(", ")})
    as line (payload, headers, priority, due_ms, delay_ms)
) outgoing`;

/** Parameters 1 to 5: one line for each message. A column that no message uses is empty. */
export function outgoingParams(messages: Outgoing[]): string[] {
  return (["payload", "headers", "priority", "dueAt", "delayMs"] as const).map((field) =>
    messages.some((message) => message[field]) ? messages.map((message) => message[field] || "").join("\n") : "",
  );
}

/** Selects the ids that the CTE `inserted` returned, in input order, and notifies the channel in parameter 6. */
export const INSERTED_IDS = `
  select string_agg(id::text, ',' order by id) as ids,
    case when $6::text is not null then pg_notify($6::text, '')::text end as notified
  from inserted`;
