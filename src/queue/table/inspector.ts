import type { Database } from "../../db/database.js";
import { epochMs } from "../../db/sql.js";
import type { Inspector } from "../backend.js";
import type { MessageRow, MessageState } from "../inspection.js";

const DUE_AT = "coalesce(parked_due_at, due_at)";
const STATE = `case when dead_at is not null then 'dead' when lease_until > now() then 'processing'
  when ${DUE_AT} > now() then 'delayed' else 'pending' end`;

const row = (state: string, dueAt: string, lastError: string): string => `json_build_object(
  'id', id::text, 'payload', payload, 'headers', headers, 'state', ${state}, 'attempts', attempt,
  'enqueuedAt', ${epochMs("enqueued_at")}, 'dueAt', ${dueAt}, 'lastError', ${lastError})::text`;

/** Reads one table queue's messages without claiming them. */
export class TableInspector implements Inspector {
  readonly #db: Database;
  readonly #name: string;
  readonly #live: string;
  readonly #archived: string;

  constructor(db: Database, name: string) {
    this.#db = db;
    this.#name = name;
    const dueAt = `case when ${STATE} in ('pending', 'delayed') then ${epochMs(DUE_AT)} end`;
    this.#live = `select ${row(STATE, dueAt, "last_error")} from ${db.qualify("queue_messages")} where queue = $1::text`;
    this.#archived = `select ${row("'archived'", "null", "null")} from ${db.qualify("queue_archive")} where queue = $1::text`;
  }

  get(id: string): Promise<MessageRow[]> {
    return this.#select(
      `${this.#live} and id = $2::text::bigint union all ${this.#archived} and id = $2::text::bigint`,
      id,
    );
  }

  peek(count: number): Promise<MessageRow[]> {
    const isDue = "dead_at is null and due_at <= now() and (lease_until is null or lease_until <= now())";
    return this.#select(
      `${this.#live} and ${isDue} order by priority desc, due_at, id limit $2::text::integer`,
      String(count),
    );
  }

  list(state: MessageState | undefined, after: string, limit: number): Promise<MessageRow[]> {
    const inState =
      state === "dead" ? "dead_at is not null" : `dead_at is null${state ? ` and ${STATE} = '${state}'` : ""}`;
    const rows = state === "archived" ? this.#archived : `${this.#live} and ${inState}`;
    return this.#select(`${rows} and id > $2::text::bigint order by id limit $3::text::integer`, after, String(limit));
  }

  #select(statement: string, ...params: string[]): Promise<MessageRow[]> {
    return this.#db.jsonRows(statement, [this.#name, ...params]);
  }
}
