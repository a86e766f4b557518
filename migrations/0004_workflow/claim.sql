-- Leases runs that are due and that nobody holds: the one named `id`, or up to `wanted` of a workflow's version.
-- Returns a row for each, and for a workflow a last one with the milliseconds until its next run is due.
create function "millrace"."wf_claim"(args json) returns setof text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  claimed_at constant timestamptz := statement_timestamp();
  run constant text := args ->> 'id';
  workflow constant text := args ->> 'name';
  wanted_version constant integer := args ->> 'version';
  wanted constant integer := args ->> 'wanted';
  places tid[];
  place tid;
  claim text;
begin
  if run is not null then
    places := array(
      select ctid from "wf_runs"
      where id = run and finished_at is null and due_at <= claimed_at and (lease_until is null or lease_until <= claimed_at)
      for update skip locked);
  else
    places := array(
      select ctid from "wf_runs"
      where name = workflow and version = wanted_version and status < 4 and due_at <= claimed_at
        and (lease_until is null or lease_until <= claimed_at)
      order by due_at limit wanted for update skip locked);
  end if;

  foreach place in array places loop
    update "wf_runs"
    set status = 2, fence = fence + 1, attempt = attempt + 1, woken = false, waiting_for = null, owner = args ->> 'owner',
      lease_until = claimed_at + (args ->> 'leaseMs')::float8 * interval '1 millisecond'
    where ctid = place
    returning json_build_object('id', id, 'fence', fence, 'attempt', attempt, 'lapses', attempt - 1, 'input', input::text,
      'parentId', parent_id, 'trace', trace, 'error', error, 'cancelRequested', cancel_requested)
    into strict claim;
    return next claim;
  end loop;

  if run is null then
    return next case when cardinality(places) = wanted then 0 else (
      select extract(epoch from due_at - claimed_at) * 1000 from "wf_runs"
      where name = workflow and version = wanted_version and status < 4 and due_at > claimed_at order by due_at limit 1) end;
  end if;
end
$$;
