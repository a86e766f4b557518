import { MillraceError } from "../../common/errors.js";
import type { Database } from "../../db/database.js";
import type { Offset } from "../../stream/capabilities.js";
import type { ChangeEvent } from "../types.js";
import { type Channel, wakeUpOf } from "./channel.js";

const SEQUENCE_BATCH = 5000;
const READ_BATCH = 2000;

/** A change as it is stored. Rows are JSON text. */
export interface Entry {
  position: number;
  op: ChangeEvent<unknown>["op"];
  at: number;
  row: string | null;
  old: string | null;
  /** The table's columns of type bigint or numeric. */
  exact: ReadonlySet<string>;
}

/** Gives the next committed changes their positions. Resolves to the last position, and whether more are waiting. */
export function sequence({ db, name }: Channel): Promise<{ head: number; more: boolean }> {
  return db.json(`select ${db.qualify("change_sequence")}($1::text, ${SEQUENCE_BATCH})`, [name]);
}

/** Gives a position to everything that was committed before the call. */
export async function sequenceAll(channel: Channel): Promise<number> {
  for (;;) {
    const { head, more } = await sequence(channel);
    if (!more) return head;
  }
}

/** The entries that follow a position, as many as fit in one answer. */
export async function read({ db, name, table }: Channel, after: number): Promise<Entry[]> {
  const [columns, ...rows] = await db.rows(
    `select * from ${db.qualify("change_read")}($1::text, $2::text::bigint, ${READ_BATCH}, ${db.qualify("change_table")}($3::text, false))`,
    [name, String(after), table],
  );
  const exact = new Set<string>(JSON.parse(String(columns?.[3])));
  return rows.map(([position, op, at, row = null, old = null]) => ({
    position: Number(position),
    op: op as Entry["op"],
    at: Number(at),
    row,
    old,
    exact,
  }));
}

/** The position after which an offset begins. `latest` means the moment `since`, on the monotonic clock. */
export async function resolveOffset(channel: Channel, offset: Offset, since: number): Promise<number> {
  const { db, name, where } = channel;
  const time =
    offset.type === "latest" ? await databaseTimeOf(db, since) : offset.type === "timestamp" ? offset.value : null;
  if (offset.type !== "earliest") await sequenceAll(channel);
  const log = await db.json<{ head: number; prunedThrough: number; beforeTime: number; timeIsPruned: boolean }>(
    `select ${db.qualify("change_bounds")}($1::text, $2::text::float8)`,
    [name, time === null ? null : String(time)],
  );
  if (offset.type === "earliest") return log.prunedThrough;
  if (offset.type !== "position") {
    if (log.timeIsPruned) throw expired(channel, "that time");
    return log.beforeTime;
  }
  if (Number(offset.value) <= log.head) return Number(offset.value);
  throw new MillraceError(
    "INVALID_ARGUMENT",
    `${where}: position ${offset.value} is past the end of the log, ${log.head}.`,
  );
}

export function expired({ where }: Channel, what: string): MillraceError {
  return new MillraceError(
    "POSITION_EXPIRED",
    `${where}: changes after ${what} have been pruned. Start from \`earliest\` or \`latest\` (for a named consumer, ` +
      "call `removeConsumer` first), `backfill()` if you need the rows, and consider a longer `retentionMs`.",
  );
}

export async function append(channel: Channel, db: Database, values: string[]): Promise<undefined[]> {
  await db.rows(
    `with inserted as (
      insert into ${db.qualify("change_inbox")} (channel, op, at, "row")
      select $1::text, 'notify', statement_timestamp(), value::json from string_to_table($2::text, chr(10)) value)
    select case when $3::text is not null then pg_notify($3::text, '')::text end`,
    [channel.name, values.join("\n"), wakeUpOf(channel, "changes")],
  );
  return [];
}

/** Deletes up to `limit` entries that are past retention, oldest first. Resolves to their number. */
export function prune({ db, name, retentionMs }: Channel, limit: number): Promise<number> {
  return db.json(`select ${db.qualify("change_prune")}($1::text, $2::text::float8, $3::text::integer)::text`, [
    name,
    String(retentionMs),
    String(limit),
  ]);
}

/**
 * What the database's clock read at an earlier moment. With it, a change written right after `subscribe()` is seen
 * although the subscriber was still connecting. The quickest of a few round trips leaves the least doubt.
 */
async function databaseTimeOf(db: Database, moment: number): Promise<number> {
  let best = { tripMs: Infinity, time: 0 };
  for (let probe = 0; probe < 4; probe++) {
    const sentAt = performance.now();
    const now = await db.json<number>("select (extract(epoch from clock_timestamp()) * 1000)::text");
    const tripMs = performance.now() - sentAt;
    if (tripMs < best.tripMs) best = { tripMs, time: now - (sentAt + tripMs / 2 - moment) };
  }
  return best.time;
}
