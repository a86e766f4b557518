-- Turns a finished task into the outcome of the attempt that waits for it, and wakes the run.
create function "millrace"."wf_report"(task "millrace"."step_tasks", final boolean, retry_ms double precision)
returns void language plpgsql
\ir ../pinned-plan.sql
as $$
begin
  perform "wf_wake"(task.workflow_id);
  update "wf_attempts"
  set status = task.status, result = task.result, error = task.error, is_final = final, finished_at = task.finished_at,
    retry_at = task.finished_at + retry_ms * interval '1 millisecond'
  where run_id = task.workflow_id and step = task.step_name and attempt = task.step_attempt and task_id = task.id;
end
$$;
