-- Applies each write whose run is still held under its fence: an attempt to record, and a lease to renew or to end
-- with a new status. Returns for each, in order, 0 if the run was lost, 1 if applied, or 2 if applied to a run that is
-- to be cancelled. A write can be repeated without harm, because its first answer may have been lost.
create function "millrace"."wf_save"(writes json) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  saved_at constant timestamptz := statement_timestamp();
  ms constant interval := interval '1 millisecond';
  w record;
  run record;
  task bigint;
  verdicts integer[] := '{}';
begin
  for w in select * from json_to_recordset(writes) as (
    id text, fence integer, wake boolean, "leaseMs" float8, "runAttempt" integer, status smallint, "dueInMs" float8,
    "waitingFor" text, result text, error text, "needsUndo" boolean, quiet boolean,
    step text, attempt integer, "stepStatus" smallint, "stepResult" text, "stepError" text, "durationMs" float8,
    "isFinal" boolean, "retryInMs" float8, "retryAtMs" float8, task json, "retryChild" text)
  loop
    if w.wake then
      perform "wf_wake"(w.id);
      verdicts := verdicts || 1;
      continue;
    end if;

    -- A run that was cancelled during its last step does not complete: it becomes due, to be undone.
    update "wf_runs" r
    set lease_until = case when r.lease_until is not null then saved_at + w."leaseMs" * ms end,
      attempt = coalesce(w."runAttempt", case when w.step is null and w.status is null then r.attempt else 0 end),
      status = case when w.status = 4 and r.cancel_requested then 1 else coalesce(w.status, r.status) end,
      finished_at = coalesce(r.finished_at, case when w.status > 4 or (w.status = 4 and not r.cancel_requested) then saved_at end),
      due_at = case when w.status is null or w.status >= 4 then r.due_at
        when r.woken then saved_at else saved_at + w."dueInMs" * ms end,
      waiting_for = w."waitingFor",
      needs_undo = r.needs_undo or coalesce(w."needsUndo", false),
      result = case when r.cancel_requested then null else coalesce(w.result::json, r.result) end,
      error = coalesce(w.error, r.error)
    where r.id = w.id and r.fence = w.fence
    returning r.name, r.status, r.cancel_requested into run;
    verdicts := verdicts || case when not found then 0 when run.cancel_requested then 2 else 1 end;
    continue when not found;

    if w.step is not null then
      insert into "wf_attempts" as a (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, result, error)
      values (w.id, w.step, w.attempt, w."stepStatus", saved_at - coalesce(w."durationMs", 0) * ms,
        case when w."stepStatus" <> 3 then saved_at end,
        coalesce(timestamptz 'epoch' + w."retryAtMs" * ms, saved_at + w."retryInMs" * ms),
        coalesce(w."isFinal", false), w."stepResult"::json, w."stepError")
      on conflict (run_id, step, attempt) do update
      set status = excluded.status, finished_at = excluded.finished_at, retry_at = excluded.retry_at,
        is_final = excluded.is_final, result = excluded.result, error = excluded.error
      where a.status = 3 and excluded.status <> 3;

      if found and w."retryChild" is not null then
        perform "wf_retry"(id, true) from "wf_runs" where id = w."retryChild" and parent_id = w.id;
      elsif found and w.task is not null then
        insert into step_tasks (namespace, workflow_id, step_name, step_attempt, queue, priority, definition, report_to,
          input, prev_results, context)
        select t.namespace, w.id, w.step, w.attempt, t.queue, t.priority, t.definition, trim('"' from '"wf_report"'),
          t.input::json, t."prevResults"::json, t.context::json
        from json_to_record(w.task)
          t (namespace text, queue text, priority smallint, definition text, input text, "prevResults" text, context text)
        returning id into task;
        update "wf_attempts" set task_id = task where run_id = w.id and step = w.step and attempt = w.attempt;
        perform pg_notify(channel('tasks', w.task ->> 'definition'), '');
      end if;
    end if;

    if w.status is not null and run.status < 4 then
      perform pg_notify(channel('"wf_runs"', run.name), '');
    end if;
    if w.status is not null and w.quiet is not true then
      perform pg_notify(channel('"wf_run"', w.id), '');
    end if;
  end loop;
  return array_to_json(verdicts);
end
$$;
