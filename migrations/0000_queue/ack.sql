-- Deletes the messages that are still held under the given fences, and counts them as completed.
-- Returns the positions, from 1, of those that were not.
create function "millrace"."queue_ack"(queue_name text, ids bigint[], fences integer[])
returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  acked bigint[];
begin
  with held as materialized (
    select c.position, c.fence, m.place
    from unnest(ids, fences) with ordinality c (id, fence, position),
      lateral (select ctid as place from queue_messages where queue = queue_name and id = c.id limit 1) m
  ), deleted as (
    delete from queue_messages m using held
    where m.queue = queue_name and m.ctid = held.place and m.fence = held.fence and m.lease_until is not null
    returning held.position
  )
  select coalesce(array_agg(position), '{}') into acked from deleted;

  if cardinality(acked) > 0 then
    insert into queue_completions (queue, count) values (queue_name, cardinality(acked));
  end if;
  if cardinality(acked) = cardinality(ids) then
    return '[]';
  end if;
  return (select json_agg(n) from generate_series(1, cardinality(ids)) n where n not in (select unnest(acked)));
end
$$;
