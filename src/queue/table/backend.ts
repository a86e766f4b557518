import { integer, MAX_INT, type Rules } from "../../common/options.js";
import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";
import type { QueueBackend, QueueMetrics } from "../backend.js";
import { Completions } from "../completions.js";
import { INSERTED_IDS, OUTGOING_ROWS, type Outgoing, outgoingParams } from "../outgoing.js";
import { type TableQueue, TableStore } from "./store.js";

/** The publish options that only `PgQueue` has. */
export interface PgPublishExtras {
  /** Higher goes first. Default 0. */
  priority?: number;
}

/** A queue's rows in `queue_messages`. */
export class TableBackend implements QueueBackend<PgPublishExtras, object>, TableQueue {
  readonly defaultMaxAttempts = 10;
  readonly jsonb = false;
  readonly publishRules: Rules<PgPublishExtras> = { priority: integer(-MAX_INT) };
  readonly consumeRules = {};
  readonly db: Database;
  readonly name: string;
  readonly channel: string | null;
  readonly completions: Completions;
  readonly #table: string;

  constructor(db: Database, name: string, notify: boolean) {
    this.db = db;
    this.name = name;
    this.channel = notify ? hashedName(db.schema, "queue", name) : null;
    this.completions = new Completions(db, db.qualify("queue_completions"), name);
    this.#table = db.qualify("queue_messages");
  }

  async insert(db: Database, messages: Outgoing[]): Promise<string[]> {
    const ids = await db.value(
      `with inserted as (
        insert into ${this.#table} (queue, priority, due_at, bytes, headers, payload)
        select $7::text, priority, due_at, octet_length(payload) + coalesce(octet_length(headers), 0),
          headers::json, payload::json
        from ${OUTGOING_ROWS}
        returning id)
      ${INSERTED_IDS}`,
      [...outgoingParams(messages), this.channel, this.name],
    );
    return String(ids).split(",");
  }

  open(): TableStore {
    return new TableStore(this);
  }

  metrics(): Promise<Omit<QueueMetrics, "total">> {
    return this.db.json(
      `select json_build_object(
        'pending', count(*) filter (where state = 'pending'),
        'processing', count(*) filter (where state = 'processing'),
        'completed', ${this.completions.sum("$1::text")},
        'dead', count(*) filter (where state = 'dead'),
        'delayed', count(*) filter (where state = 'pending' and due_at > now()),
        'oldestPendingMs', greatest(0, ceil(1000 * extract(epoch from
          now() - min(greatest(due_at, enqueued_at)) filter (where state = 'pending'))))
      )::text
      from (
        select due_at, enqueued_at,
          case when dead_at is not null then 'dead' when lease_until > now() then 'processing' else 'pending' end as state
        from ${this.#table} where queue = $1::text) m`,
      [this.name],
      { planEachTime: true },
    );
  }

  requeueDead(): Promise<number> {
    return this.db.json(
      `with requeued as (
        update ${this.#table}
        set dead_at = null, due_at = statement_timestamp(), attempt = 0, failed_attempt = 0, fence = fence % ${MAX_INT} + 1
        where queue = $1::text and dead_at is not null returning 1)
      select count(*)::text, case when $2::text is not null then pg_notify($2::text, '')::text end as notified
      from requeued`,
      [this.name, this.channel],
      { planEachTime: true },
    );
  }

  purge(): Promise<number> {
    return this.db.transaction(async (tx) => {
      const count = await tx.json<number>(
        `with purged as (delete from ${this.#table} where queue = $1::text returning 1) select count(*)::text from purged`,
        [this.name],
      );
      await this.completions.reset(tx);
      return count;
    });
  }
}
