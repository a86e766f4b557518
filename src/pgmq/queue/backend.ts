import { oneOf, type Rules, rule } from "../../common/options.js";
import type { Database } from "../../db/database.js";
import type { QueueBackend, QueueMetrics } from "../../queue/backend.js";
import { INSERTED_IDS, OUTGOING_ROWS, type Outgoing, outgoingParams } from "../../queue/outgoing.js";
import { queueTable } from "../names.js";
import { readModeRule } from "../read-mode.js";
import { type PgmqConsumeExtras, PgmqStore } from "./store.js";
import { ERROR_HEADER, FAILED_ATTEMPT, ORIGIN_HEADER, type PgmqTables } from "./tables.js";

/** The publish options that `PgmqQueue` lacks. */
export interface PgmqPublishExtras {
  /** pgmq has no priorities; `PgQueue` does. */
  priority?: never;
}

/** Picks this queue's dead messages, given its name in parameter 1. The dead-letter queue may have other uses. */
const IS_OURS = `headers ->> '${ORIGIN_HEADER}' = $1::text`;

/** A queue's rows in pgmq's tables. */
export class PgmqBackend implements QueueBackend<PgmqPublishExtras, PgmqConsumeExtras> {
  readonly defaultMaxAttempts = Infinity;
  readonly jsonb = true;
  readonly publishRules: Rules<PgmqPublishExtras> = {
    priority: rule("left out, because only PgQueue has priorities", () => false),
  };
  readonly consumeRules: Rules<PgmqConsumeExtras> = { readMode: readModeRule, ackMode: oneOf("delete", "archive") };
  readonly db: Database;
  readonly #queue: PgmqTables;

  constructor(queue: PgmqTables) {
    this.db = queue.db;
    this.#queue = queue;
  }

  // The rows that `pgmq.send_batch` would write, but each with a delay of its own.
  async insert(db: Database, messages: Outgoing[]): Promise<string[]> {
    const ids = await db.value(
      `with inserted as (
        insert into ${this.#queue.table} (vt, message, headers)
        select due_at, payload::jsonb, headers::jsonb from ${OUTGOING_ROWS}
        returning msg_id as id)
      ${INSERTED_IDS}`,
      [...outgoingParams(messages), this.#queue.channel],
    );
    return String(ids).split(",");
  }

  open(options: PgmqConsumeExtras): PgmqStore {
    return new PgmqStore(this.#queue, options);
  }

  async metrics(): Promise<Omit<QueueMetrics, "total">> {
    const { table, completions } = this.#queue;
    const dead = await this.#deadTable();
    return this.db.json(
      `select json_build_object(
        'pending', count(*) filter (where not leased),
        'processing', count(*) filter (where leased),
        'completed', ${completions?.sum("$2::text") ?? 0},
        'dead', ${dead ? `(select count(*) from ${dead} where ${IS_OURS})` : 0},
        'delayed', count(*) filter (where not leased and vt > now()),
        'oldestPendingMs', greatest(0, ceil(1000 * extract(epoch from now() - min(greatest(vt, enqueued_at)))))
      )::text as metrics, $1::text as queue, $2::text as key
      from (select vt, enqueued_at, vt > now() and read_ct > ${FAILED_ATTEMPT} as leased from ${table}) m`,
      [this.#origin, completions?.key ?? null],
      { planEachTime: true },
    );
  }

  async requeueDead(): Promise<number> {
    const dead = await this.#deadTable();
    if (!dead) return 0;
    return this.db.json(
      `with dead as (delete from ${dead} where ${IS_OURS} returning msg_id, message, headers),
      requeued as (
        insert into ${this.#queue.table} (vt, message, headers)
        select statement_timestamp(), message, nullif(headers - '${ORIGIN_HEADER}' - '${ERROR_HEADER}', '{}')
        from dead order by msg_id)
      select count(*)::text, case when $2::text is not null then pg_notify($2::text, '')::text end as notified from dead`,
      [this.#origin, this.#queue.channel],
    );
  }

  // `pgmq.purge_queue` truncates, which waits for every open transaction on the queue and holds up all others.
  async purge(): Promise<number> {
    const dead = await this.#deadTable();
    const deleting = (rows: string): string =>
      `with gone as (delete from ${rows} returning 1) select count(*)::text from gone`;
    return this.db.transaction(async (tx) => {
      const live = await tx.json<number>(deleting(this.#queue.table));
      const buried = dead ? await tx.json<number>(deleting(`${dead} where ${IS_OURS}`), [this.#origin]) : 0;
      await this.#queue.completions?.reset(tx);
      return live + buried;
    });
  }

  get #origin(): string {
    return this.#queue.name.toLowerCase();
  }

  /** The dead-letter queue's table, once there is one. */
  async #deadTable(): Promise<string | undefined> {
    const table = queueTable(this.#queue.deadName);
    return (await this.db.value("select to_regclass($1::text)::text", [table])) ? table : undefined;
  }
}
