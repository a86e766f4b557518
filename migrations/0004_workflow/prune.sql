-- Deletes runs that finished longer ago than the retention, until about `wanted` rows are gone, and returns that
-- number. A child goes only with its parent, which may still need its result.
create function "millrace"."wf_prune"(retention_ms double precision, wanted integer) returns integer language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  root text;
  family text[];
  member integer;
  attempts integer;
  deleted integer := 0;
begin
  for root in
    select id from "wf_runs"
    where parent_id is null and status >= 4 and finished_at < statement_timestamp() - retention_ms * interval '1 millisecond'
    order by finished_at limit wanted for update skip locked
  loop
    family := array[root];
    member := 1;
    while member <= cardinality(family) loop
      family := family || array(select id from "wf_runs" where parent_id = family[member]);
      delete from "wf_signals" where run_id = family[member];
      delete from "wf_runs" where id = family[member];
      delete from "wf_attempts" where run_id = family[member];
      get diagnostics attempts = row_count;
      deleted := deleted + 1 + attempts;
      member := member + 1;
    end loop;
    exit when deleted >= wanted;
  end loop;
  return deleted;
end
$$;
