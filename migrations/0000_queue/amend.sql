-- Holds, releases, retries or buries claimed messages. Returns each one's outcome, by "id:fence": "applied", or "busy"
-- if another transaction has the row locked; one that is no longer held under its fence is left out.
-- It never waits, because that transaction may be a handler's own, open for as long as it likes.
create function "millrace"."queue_amend"(queue_name text, amendments json, channel text)
returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  outcomes text;
  freed boolean;
  keys text[];
begin
  with held as materialized (
    select a.*, (
      select m.ctid from queue_messages m
      where m.queue = queue_name and m.id = a.id and m.fence = a.fence for update skip locked
    ) as place
    from json_to_recordset(amendments)
      a (id bigint, fence integer, attempt integer, action text, ms double precision, error text)
    where (
      select m.fence = a.fence and (m.lease_until is not null or a.action <> 'hold')
      from queue_messages m where m.queue = queue_name and m.id = a.id)
  ), amended as (
    update queue_messages m
    set attempt = a.attempt,
      lease_until = case when a.action = 'hold' then statement_timestamp() + a.ms * interval '1 millisecond' end,
      due_at = case when a.action = 'retry' then statement_timestamp() + a.ms * interval '1 millisecond' else m.due_at end,
      failed_attempt = case when a.action in ('retry', 'bury') then a.attempt else m.failed_attempt end,
      dead_at = case when a.action = 'bury' then statement_timestamp() end,
      holds_key = m.holds_key and a.action <> 'bury',
      last_error = coalesce(a.error, m.last_error)
    from held a where m.queue = queue_name and m.ctid = a.place
    returning m.id, case when a.action = 'bury' then m.order_key end as left_key
  )
  select json_object_agg(id || ':' || fence, case when id in (select id from amended) then 'applied' else 'busy' end),
    bool_or(action <> 'hold'), array(select left_key from amended where left_key is not null)
  into outcomes, freed, keys from held;
  perform queue_unpark(queue_name, keys);

  if freed and channel is not null then
    perform pg_notify(channel, '');
  end if;
  return coalesce(outcomes, '{}');
end
$$;
