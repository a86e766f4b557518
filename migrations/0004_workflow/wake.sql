-- Makes a run due, and with it the runs that wait for it, since a parent's process runs its children.
-- A run that is executing is marked, so that it does not go to sleep on news that it has not seen.
create function "millrace"."wf_wake"(run text) returns void language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  line text[] := '{}';
  workflow text;
begin
  while run is not null loop
    line := run || line;
    select parent_id into run from "wf_runs" where id = run;
  end loop;
  foreach run in array line loop
    update "wf_runs" set woken = true, due_at = least(due_at, statement_timestamp())
    where id = run and finished_at is null returning name into workflow;
    if found then
      perform pg_notify(channel('"wf_runs"', workflow), ''), pg_notify(channel('"wf_run"', run), '');
    end if;
  end loop;
end
$$;
