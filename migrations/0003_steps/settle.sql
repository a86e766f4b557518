-- Completes, fails, holds or releases running tasks, and returns a verdict for each, in order.
-- The outcome of a workflow's step becomes its checkpoint in the same transaction.
create function "millrace"."step_settle"(writes json) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  w record;
  task step_tasks;
  verdicts text[] := '{}';
begin
  -- In order of id, as `requeueStuck` locks them, so that the two cannot deadlock.
  for w in select * from rows from (json_to_recordset(writes) as (
    id bigint, action text, namespace text, worker text, fence integer, "claimedAttempt" integer, attempt integer,
    "leaseMs" float8, result text, error text, "durationMs" float8, "isFinal" boolean, "retryInMs" float8))
    with ordinality order by id, ordinality
  loop
    update step_tasks t
    set status = case w.action when 'release' then 1 when 'hold' then 2 when 'complete' then 4 else 5 end,
      attempt = coalesce(w.attempt, t.attempt),
      heartbeat_at = statement_timestamp(),
      lease_until = statement_timestamp() + w."leaseMs" * interval '1 millisecond',
      finished_at = case when w.action in ('complete', 'fail') then statement_timestamp() end,
      result = w.result::json, error = w.error, duration_ms = w."durationMs"
    -- Adding 0 keeps this off the indexes of running tasks.
    where t.id = w.id and t.status + 0 = 2
      and (t.namespace, t.claimed_by, t.fence, t.attempt) is not distinct from
        (coalesce(w.namespace, t.namespace), coalesce(w.worker, t.claimed_by), coalesce(w.fence, t.fence), coalesce(w."claimedAttempt", t.attempt))
    returning * into task;
    verdicts[w.ordinality] := case when found then 'applied' else 'lost' end;
    continue when not found or task.definition is null;

    if task.status = 1 then
      perform pg_notify(channel('tasks', task.definition), '');
    elsif task.status >= 4 then
      execute format('select %I($1, $2, $3)', task.report_to) using task, coalesce(w."isFinal", false), w."retryInMs";
    end if;
  end loop;
  return array_to_json(verdicts);
end
$$;
