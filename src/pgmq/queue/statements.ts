import { epochMs, nowPlusMs } from "../../db/sql.js";
import { archiveTable, queueTable } from "../names.js";
import {
  ERROR_HEADER,
  FAILED_ATTEMPT,
  FAILED_HEADER,
  ID_HEADER,
  ORIGIN_HEADER,
  type PgmqTables,
  withHeaders,
} from "./tables.js";

// pgmq's own `delete`, `archive` and `set_vt` take only an id, so they would let a stale reader settle a message
// that someone else now holds. These statements do the same to its tables, under a fence.

/** What tells one read of a message from the next. `read_ct` alone repeats after a release. */
function fence({ hasLastReadAt }: PgmqTables): string {
  return hasLastReadAt ? "coalesce(encode(timestamptz_send(last_read_at), 'hex'), read_ct::text)" : "read_ct::text";
}

/**
 * What `pgmq.read` does to a queue's table, given the name, `vt` and `qty`. That function joins the table to itself,
 * which takes twice as long, and for a large batch often scans all of it.
 */
export function plainReadSql({ table }: PgmqTables): string {
  return `
    update ${table}
    set vt = (select clock_timestamp()) + $2::text::integer * interval '1 second', read_ct = read_ct + 1,
      last_read_at = (select clock_timestamp())
    where $1::text is not null and msg_id = any (array(
      select msg_id from ${table} where vt <= clock_timestamp() order by msg_id limit $3::text::integer for update skip locked))
    returning *`;
}

/**
 * One row for each message read, because their size is not known beforehand. The row without an id has the time, and
 * how soon the next message is due if the read came up short.
 */
export function claimSql(queue: PgmqTables, read: string): string {
  return `
    with claimed as materialized (${read})
    select msg_id::text as id, ${fence(queue)} as fence, concat(
      '[', read_ct, ',', floor(date_part('epoch', enqueued_at) * 1000)::bigint,
      case when jsonb_typeof(headers) = 'object' then concat(',', headers - '${FAILED_HEADER}', ',', ${FAILED_ATTEMPT}) end,
      ']') as details, coalesce(message::text, 'null') as payload
    from claimed
    union all
    select null, null, json_build_array(${epochMs("statement_timestamp()")}, (
      select extract(epoch from min(vt) - now()) * 1000 from ${queue.table}
      where vt > now() and (select count(*) from claimed) < $3::text::integer))::text, null`;
}

/** Takes `idsByFence`, their number, and the key of the count. Returns each "id:fence" that was not held. */
export function ackSql(queue: PgmqTables, archive: boolean): string {
  const columns = `msg_id, read_ct, enqueued_at, ${queue.hasLastReadAt ? "last_read_at, " : ""}vt, message`;
  const published = `case when headers -> '${FAILED_HEADER}' is not null then nullif(headers - '${FAILED_HEADER}', '{}') else headers end`;
  const archived = `, archived as (
    insert into ${archiveTable(queue.name)} (${columns}, headers) select ${columns}, ${published} from acked)`;
  const counted = `, counted as (
    insert into ${queue.completions?.table} (queue, count) select $3::text, count(*) from acked having count(*) > 0)`;
  // A partitioned table may have no index on the id, and needs a join that can be hashed. Elsewhere the array of one
  // keeps the planner from hashing on the fence, which would scan the table.
  const matching = queue.isPartitioned
    ? `held, unnest(held.ids) id where msg_id = id and ${fence(queue)} = held.fence`
    : `held where msg_id = any (held.ids) and ${fence(queue)} = any (array[held.fence])`;
  return `
    with held as materialized (select key as fence, value::bigint[] as ids from json_each_text($1::text::json)),
    acked as (
      delete from ${queue.table} using ${matching}
      returning held.fence, ${archive ? `${columns}, headers` : "msg_id"})
    ${archive ? archived : ""} ${queue.completions ? counted : ""}
    select array_to_json(array(
      select id || ':' || fence from held, unnest(ids) id
      where (select count(*) from acked) < $2::text::integer and (id, fence) not in (select msg_id, fence from acked)))::text as lost,
      $3::text as key`;
}

/**
 * Takes the ids, the amendments by "id:fence", a channel and the queue's name. For each that is still held it
 * returns its fence afterwards, or `null` if another transaction has the row locked.
 */
export function amendSql(queue: PgmqTables, anyBuried: boolean): string {
  const key = `msg_id || ':' || ${fence(queue)}`;
  const field = (name: string): string => `($2::text::jsonb -> (${key}) ->> '${name}')`;
  const isHeld = `msg_id = any ($1::text::bigint[]) and ${field("action")} is not null`;
  const isLocked = "msg_id = any (array(select msg_id from locked))";
  const marker = `jsonb_build_object('${FAILED_HEADER}', ${field("attempt")}::integer)`;
  const epitaph = `jsonb_build_object('${ORIGIN_HEADER}', $4::text, '${ID_HEADER}', msg_id::text, '${ERROR_HEADER}', ${field("error")})`;
  const buried = `, buried as (
      delete from ${queue.table} where ${isLocked} and ${field("action")} = 'bury'
      returning msg_id, message, (${withHeaders(epitaph)}) - '${FAILED_HEADER}' as headers),
    moved as (
      insert into ${queueTable(queue.deadName)} (vt, message, headers)
      select statement_timestamp(), message, headers from buried order by msg_id)`;
  return `
    with locked as materialized (select msg_id from ${queue.table} where ${isHeld} for update skip locked),
    amended as (
      update ${queue.table}
      set vt = ${nowPlusMs(`coalesce(${field("ms")}::float8, 0)`)},
        read_ct = ${field("attempt")}::integer,
        headers = case when ${field("action")} = 'retry' then ${withHeaders(marker)} else headers end
      where ${isLocked} and ${field("action")} <> 'bury'
      returning msg_id, ${fence(queue)} as fence)
    ${anyBuried ? buried : ""}
    select coalesce(json_object_agg(${key}, case when msg_id in (select msg_id from locked)
        then coalesce((select jsonb_object_agg(msg_id, fence) from amended) ->> msg_id::text, '') end), '{}')::text as fences,
      case when $3::text is not null then pg_notify($3::text, '')::text end as notified, $4::text as queue
    from ${queue.table} where ${isHeld}`;
}

/** Takes a retention in milliseconds and a limit. Returns how many archived messages it deleted. */
export function pruneArchiveSql({ name }: PgmqTables): string {
  return `
    with pruned as (
      delete from ${archiveTable(name)} where msg_id = any (array(
        select msg_id from ${archiveTable(name)} where archived_at < ${nowPlusMs("-$1::text::float8")}
        order by archived_at limit $2::text::integer for update skip locked))
      returning 1)
    select count(*)::text from pruned`;
}
