-- Deletes the messages that are still held under the given fences, and counts them as completed.
-- Returns the positions, from 1, of those that were not.
create function "millrace"."queue_ack"(queue_name text, ids bigint[], fences integer[])
returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  acked bigint[];
  missed integer;
  lost integer[] := '{}';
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

  -- A renewal that commits during the statement above moves its row, though the fence still matches.
  if cardinality(acked) < cardinality(ids) then
    for missed in select n from generate_series(1, cardinality(ids)) n where n not in (select unnest(acked)) loop
      delete from queue_messages m
      where m.queue = queue_name and m.id = ids[missed] and m.fence = fences[missed] and m.lease_until is not null;
      if not found then
        lost := lost || missed;
      end if;
    end loop;
  end if;

  if cardinality(lost) < cardinality(ids) then
    insert into queue_completions (queue, count) values (queue_name, cardinality(ids) - cardinality(lost));
  end if;
  return array_to_json(lost);
end
$$;
