-- Stores a run's signal, and wakes it. Returns false if the signal was sent before or can no longer be heard.
create function "millrace"."wf_signal"(run text, signal text, value json) returns boolean language plpgsql
\ir ../pinned-plan.sql
as $$
begin
  perform "wf_wake"(run);
  perform from "wf_runs" where id = run and finished_at is null and not cancel_requested and error is null;
  if not found or exists (
    select from "wf_attempts"
    where run_id = run and step = signal and not superseded and (status <> 3 or retry_at <= clock_timestamp()))
  then
    return false;
  end if;
  insert into "wf_signals" values (run, signal, statement_timestamp(), value) on conflict do nothing;
  return found;
end
$$;
