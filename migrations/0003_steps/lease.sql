-- Leases the tasks of one workflow definition to its worker: pending ones, and those whose lease has lapsed.
create function "millrace"."step_lease"(args json) returns setof text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  wanted_definition constant text := args ->> 'definition';
  wanted constant integer := args ->> 'wanted';
  place tid;
begin
  foreach place in array array(
    select t.place from json_array_elements_text(args -> 'queues') q (name), lateral (
      select ctid as place, priority, id from step_tasks
      where definition = wanted_definition and queue = q.name and status < 4
        and (status = 1 or lease_until <= statement_timestamp())
      order by priority desc, id limit wanted for update skip locked) t
    order by t.priority desc, t.id limit wanted)
  loop
    return next step_take(place, args ->> 'worker', (args ->> 'leaseMs')::float8);
  end loop;
end
$$;
