-- Deletes the messages that are still held under the given fences, and counts them as completed. With `archive_ms`
-- it keeps a copy for that long. Returns the positions, from 1, of those that were not held, and whether their end lets
-- other messages start.
create function "millrace"."queue_ack"(queue_name text, ids bigint[], fences integer[], places tid[], archive_ms double precision, channel text)
returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  acked bigint[] := '{}';
  keys text[] := '{}';
  missed integer;
  gone queue_messages;
  lost integer[] := '{}';
  freed boolean;
begin
  if archive_ms is null then
    -- Most rows are still where their claim left them, and need no index. Adding 0 keeps the planner off it.
    with deleted as (
      delete from queue_messages m using unnest(ids, fences, places) with ordinality c (id, fence, place, position)
      where m.queue = queue_name and m.ctid = c.place and m.id + 0 = c.id and m.fence = c.fence and m.lease_until is not null
      returning c.position, m.order_key
    )
    select coalesce(array_agg(position), '{}'), coalesce(array_agg(order_key) filter (where order_key is not null), '{}')
    into acked, keys from deleted;
  end if;

  -- One by one: those to archive, and any whose row has moved, as a renewal moves it.
  if cardinality(acked) < cardinality(ids) then
    for missed in select n from generate_series(1, cardinality(ids)) n where n not in (select unnest(acked)) loop
      delete from queue_messages m
      where m.queue = queue_name and m.id = ids[missed] and m.fence = fences[missed] and m.lease_until is not null
      returning * into gone;
      if not found then
        lost := lost || missed;
        continue;
      end if;
      keys := keys || array_remove(array[gone.order_key], null);
      insert into queue_archive (queue, id, enqueued_at, archived_at, expires_at, attempt, priority, order_key, payload, headers)
      select queue_name, gone.id, gone.enqueued_at, statement_timestamp(), statement_timestamp() + archive_ms * interval '1 millisecond',
        gone.attempt, gone.priority, gone.order_key, gone.payload, gone.headers
      where archive_ms is not null;
    end loop;
  end if;

  if cardinality(lost) < cardinality(ids) then
    insert into queue_completions (queue, count) values (queue_name, cardinality(ids) - cardinality(lost));
  end if;
  freed := exists (select from queues where name = queue_name and concurrency_limit is not null);
  if cardinality(keys) > 0 then
    freed := queue_unpark(queue_name, keys) or freed;
  end if;
  if freed and channel is not null then
    perform pg_notify(channel, '');
  end if;
  return json_build_object('lost', lost, 'freed', freed);
end
$$;
