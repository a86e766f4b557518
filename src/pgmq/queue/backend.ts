import { type Rule, type Rules, rule } from "../../common/options.js";
import type { Database } from "../../db/database.js";
import type { ArchiveSettings, QueueBackend, QueueMetrics } from "../../queue/backend.js";
import { type ReplayOptions, replayFilter, replayParams } from "../../queue/inspection.js";
import { INSERTED_IDS, type Outgoing, outgoingRows } from "../../queue/outgoing.js";
import { archiveTable } from "../names.js";
import { readModeRule } from "../read-mode.js";
import { PgmqInspector } from "./inspector.js";
import { type PgmqConsumeExtras, PgmqStore } from "./store.js";
import {
  DEAD_ID,
  deadTableOf,
  ERROR_HEADER,
  FAILED_ATTEMPT,
  ID_HEADER,
  ORIGIN_HEADER,
  type PgmqTables,
  revokedChannel,
} from "./tables.js";

/** The publish options that `PgmqQueue` lacks. */
export interface PgmqPublishExtras {
  /** pgmq has no priorities; `PgQueue` does. */
  priority?: never;
  /** For order within a group, set the header `x-pgmq-group` and read with `ReadMode.groupedHead`. */
  orderKey?: never;
  idempotencyKey?: never;
  debounce?: never;
  throttle?: never;
}

export const onlyOnTables: Rule = rule("left out, because pgmq cannot do it; PgQueue can", () => false);

/** Picks this queue's dead messages, given its name in parameter 1. The dead-letter queue may have other uses. */
const IS_OURS = `headers ->> '${ORIGIN_HEADER}' = $1::text`;

/** A queue's rows in pgmq's tables. */
export class PgmqBackend implements QueueBackend<PgmqPublishExtras, PgmqConsumeExtras> {
  readonly defaultMaxAttempts = Infinity;
  readonly jsonb = true;
  readonly publishRules: Rules<PgmqPublishExtras> = {
    priority: rule("left out, because only PgQueue has priorities", () => false),
    orderKey: onlyOnTables,
    idempotencyKey: onlyOnTables,
    debounce: onlyOnTables,
    throttle: onlyOnTables,
  };
  readonly consumeRules: Rules<PgmqConsumeExtras> = { readMode: readModeRule };
  readonly db: Database;
  readonly inspector: PgmqInspector;
  readonly #queue: PgmqTables;

  constructor(queue: PgmqTables) {
    this.db = queue.db;
    this.inspector = new PgmqInspector(queue);
    this.#queue = queue;
  }

  // The rows that `pgmq.send_batch` would write, but each with a delay of its own.
  async insert(db: Database, messages: Outgoing[]): Promise<string[]> {
    const { rows, params } = outgoingRows(messages);
    const ids = await db.value(
      `with inserted as (
        insert into ${this.#queue.table} (vt, message, headers)
        select due_at, payload::jsonb, headers::jsonb from ${rows}
        returning msg_id as id)
      ${INSERTED_IDS}`,
      [...params, this.#queue.channel],
    );
    return String(ids).split(",");
  }

  async cancel(id: string): Promise<boolean> {
    const statement = `delete from ${this.#queue.table} where msg_id = $1::text::bigint returning msg_id::text, pg_notify($2::text, '')::text as notified`;
    if ((await this.db.value(statement, [id, revokedChannel(this.#queue)], { planEachTime: true })) !== null)
      return true;
    const dead = await deadTableOf(this.#queue);
    if (!dead) return false;
    const buried = `delete from ${dead} where ${IS_OURS} and ${DEAD_ID} = $2::text::bigint returning msg_id::text`;
    return (await this.db.value(buried, [this.#origin, id])) !== null;
  }

  replay(options: ReplayOptions): Promise<number> {
    return this.db.json(
      `with replayed as (
        insert into ${this.#queue.table} (vt, message, headers)
        select statement_timestamp(), message, headers from ${archiveTable(this.#queue.name)}
        where ${replayFilter("msg_id")} order by msg_id returning 1)
      select count(*)::text, case when $4::text is not null then pg_notify($4::text, '')::text end as notified from replayed`,
      [...replayParams(options), this.#queue.channel],
      { planEachTime: true },
    );
  }

  open(options: PgmqConsumeExtras & ArchiveSettings): PgmqStore {
    return new PgmqStore(this.#queue, options);
  }

  async metrics(): Promise<Omit<QueueMetrics, "total">> {
    const { table, completions } = this.#queue;
    const dead = await deadTableOf(this.#queue);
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

  async requeueDead(ids: readonly string[] | undefined): Promise<number> {
    const dead = await deadTableOf(this.#queue);
    if (!dead) return 0;
    return this.db.json(
      `with dead as (delete from ${dead} where ${IS_OURS} and ($3::text is null or ${DEAD_ID} = any ($3::text::bigint[])) returning msg_id, message, headers),
      requeued as (
        insert into ${this.#queue.table} (vt, message, headers)
        select statement_timestamp(), message, nullif(headers - '${ORIGIN_HEADER}' - '${ID_HEADER}' - '${ERROR_HEADER}', '{}')
        from dead order by msg_id)
      select count(*)::text, case when $2::text is not null then pg_notify($2::text, '')::text end as notified from dead`,
      [this.#origin, this.#queue.channel, ids ? `{${ids}}` : null],
    );
  }

  // `pgmq.purge_queue` truncates, which waits for every open transaction on the queue and holds up all others.
  async purge(): Promise<number> {
    const dead = await deadTableOf(this.#queue);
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
}
