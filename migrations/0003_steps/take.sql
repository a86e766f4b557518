-- Marks one locked task as claimed, and returns it as JSON.
create function "millrace"."step_take"(place tid, worker text, lease_ms double precision) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  task text;
begin
  update step_tasks t
  set status = 2, claimed_by = worker, heartbeat_at = statement_timestamp(), attempt = t.attempt + 1, fence = t.fence + 1,
    lease_until = statement_timestamp() + lease_ms * interval '1 millisecond'
  where t.ctid = place
  returning json_build_object(
    'id', t.id::text, 'fence', t.fence, 'attempt', t.attempt, 'workflowId', t.workflow_id, 'stepName', t.step_name,
    'queue', t.queue, 'priority', t.priority, 'createdAt', floor(extract(epoch from t.created_at) * 1000),
    'input', t.input::text, 'prevResults', t.prev_results::text, 'context', t.context::text)
  into strict task;
  return task;
end
$$;
