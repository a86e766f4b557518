-- Makes a failed run pending again, and tells whether there was one. Its finished steps stay finished, except those
-- that were undone. A child, which may also have been cancelled, starts again when its parent gets back to it.
create function "millrace"."wf_retry"(run text, as_child boolean) returns boolean language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  undone text[];
begin
  update "wf_runs"
  set status = 1, due_at = statement_timestamp(), finished_at = null, error = null, cancel_requested = false,
    attempt = 0, fence = fence + 1
  where id = run and (status = 5 or (as_child and status = 6));
  if not found then
    return false;
  end if;
  undone := array(
    select left(step, -length('[undo]')) from "wf_attempts"
    where run_id = run and status = 4 and not superseded and step like '%[undo]');
  update "wf_attempts"
  set superseded = true, status = case status when 3 then 6 else status end, finished_at = coalesce(finished_at, statement_timestamp())
  where run_id = run and not superseded and (status not in (4, 7) or step like '%[undo]' or step || '' = any (undone));
  perform "wf_wake"(run);
  return true;
end
$$;
