-- Tells, for each name in a JSON array, whether that queue has any message that is not dead.
create function "millrace"."queue_occupied"(queue_names json) returns text language plpgsql stable
\ir ../pinned-plan.sql
as $$
begin
  return array_to_json(array(
    select (select id from queue_messages where queue = name and dead_at is null order by priority, due_at, id limit 1) is not null
    from json_array_elements_text(queue_names) name));
end
$$;
