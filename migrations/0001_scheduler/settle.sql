-- Acknowledges, holds, releases, retries or fails claimed ticks. Returns a verdict for each, in order, and whether any
-- tick became available.
create function "millrace"."schedule_settle"(changes json) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  ms constant interval := interval '1 millisecond';
  c record;
  schedule text;
  policy text;
  verdicts text[] := '{}';
  freed boolean := false;
begin
  -- A tick's end and the next slot's firing must see each other, so both lock the schedule, before its ticks.
  foreach schedule in array (
    select array_agg(distinct x."scheduleId") from json_to_recordset(changes) as x ("scheduleId" text))
  loop
    perform from schedules where id = schedule for update;
  end loop;

  for c in select * from json_to_recordset(changes)
    as ("scheduleId" text, id bigint, fence integer, action text, attempt integer, ms float8, error text)
  loop
    update schedule_ticks t
    set attempt = c.attempt,
      status = case c.action when 'ack' then 'completed' when 'bury' then 'failed' else t.status end,
      lease_until = case when c.action = 'hold' then statement_timestamp() + c.ms * ms end,
      due_at = case when c.action = 'retry' then statement_timestamp() + c.ms * ms else t.due_at end,
      failed_attempt = case when c.action in ('retry', 'bury') then c.attempt else t.failed_attempt end,
      last_error = coalesce(c.error, t.last_error)
    where t.schedule_id = c."scheduleId" and t.id = c.id and t.fence = c.fence and t.lease_until is not null;
    verdicts := verdicts || case when found then 'applied' else 'lost' end;
    continue when not found or c.action = 'hold';

    select overlap_policy into policy from schedules where id = c."scheduleId";
    if c.action in ('release', 'retry') or schedule_promote(c."scheduleId", policy) then
      freed := true;
      perform pg_notify(channel('ticks', c."scheduleId"), ''), pg_notify(channel('ticks', ''), '');
    end if;
  end loop;
  return json_build_object('verdicts', verdicts, 'freed', freed);
end
$$;
