-- Applies each write whose run is still held under its fence: an attempt to record, a lease to renew or give
-- up, and perhaps the run's end. Returns the positions, from 1, of the writes that were applied.
-- A write can be repeated without harm, because its first answer may have been lost.
create function "millrace"."wf_save"(writes json) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  w record;
  applied bigint[] := '{}';
begin
  for w in
    select * from rows from (json_to_recordset(writes) as (
      id text, fence integer, "leaseMs" double precision, status smallint, result text, error text,
      step text, attempt integer, "stepStatus" smallint, "stepResult" text, "stepError" text,
      "durationMs" double precision, "retryInMs" double precision)) with ordinality
  loop
    update "wf_runs" r
    set lease_until = case when r.lease_until is not null
        then statement_timestamp() + w."leaseMs" * interval '1 millisecond' end,
      status = coalesce(w.status, r.status),
      result = coalesce(w.result::json, r.result),
      error = coalesce(w.error, r.error),
      finished_at = coalesce(r.finished_at, case when w.status >= 4 then statement_timestamp() end)
    where r.id = w.id and r.fence = w.fence;
    continue when not found;

    applied := applied || w.ordinality;
    if w.step is not null then
      insert into "wf_attempts" (run_id, step, attempt, status, started_at, finished_at, retry_at, result, error)
      values (w.id, w.step, w.attempt, w."stepStatus",
        statement_timestamp() - w."durationMs" * interval '1 millisecond', statement_timestamp(),
        statement_timestamp() + w."retryInMs" * interval '1 millisecond', w."stepResult"::json, w."stepError")
      on conflict do nothing;
    end if;
  end loop;
  return array_to_json(applied);
end
$$;
