-- Deletes the messages that are still held, and counts them as completed. `ids_by_fence` is { fence: "{id, ...}" }:
-- nearly all share one fence, and so one pass over the index. With `archive_ms` it keeps a copy for that long.
-- Returns those that were not held, as "id:fence", and whether the others' end lets more messages start.
create function "millrace"."queue_ack"(queue_name text, ids_by_fence json, archive_ms double precision, channel text)
returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  held_fence integer;
  ids bigint[];
  places tid[];
  gone_ids bigint[];
  gone_keys text[];
  completed integer := 0;
  keys text[] := '{}';
  lost text[] := '{}';
  freed boolean;
begin
  for held_fence, ids in select key::integer, value::bigint[] from json_each_text(ids_by_fence) loop
    -- Before 17, Postgres may plan `id = any (...)` as a filter on the whole queue, so it must look each id up.
    if archive_ms is null and current_setting('server_version_num')::integer >= 170000 then
      with deleted as (
        delete from queue_messages where queue = queue_name and id = any (ids) and fence = held_fence and lease_until is not null
        returning id, order_key
      )
      select coalesce(array_agg(id), '{}'), array_agg(order_key) filter (where order_key is not null)
      into gone_ids, gone_keys from deleted;
    else
      places := array(
        select (
          select ctid from queue_messages
          where queue = queue_name and id = wanted and fence = held_fence and lease_until is not null for update)
        from unnest(ids) wanted);
      if archive_ms is not null then
        insert into queue_archive (queue, id, enqueued_at, archived_at, expires_at, attempt, priority, order_key, payload, headers)
        select queue, id, enqueued_at, statement_timestamp(), statement_timestamp() + archive_ms * interval '1 millisecond',
          attempt, priority, order_key, payload, headers
        from queue_messages where queue = queue_name and ctid = any (places);
      end if;
      with deleted as (delete from queue_messages where queue = queue_name and ctid = any (places) returning id, order_key)
      select coalesce(array_agg(id), '{}'), array_agg(order_key) filter (where order_key is not null)
      into gone_ids, gone_keys from deleted;
    end if;

    completed := completed + cardinality(gone_ids);
    keys := keys || gone_keys;
    if cardinality(gone_ids) < cardinality(ids) then
      lost := lost || array(select id || ':' || held_fence from unnest(ids) id where id not in (select unnest(gone_ids)));
    end if;
  end loop;

  if completed > 0 then
    insert into queue_completions (queue, count) values (queue_name, completed);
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
