-- SQL for the JSON of the row `alias`, with only the wanted columns. One that has been dropped or renamed is left
-- out, so that it cannot fail a write.
create function "millrace"."change_projection"(source regclass, wanted text[], alias text) returns text
language plpgsql stable
set search_path = "millrace", pg_temp
as $$
begin
  if cardinality(wanted) = 0 then
    return format('row_to_json(%I.*)', alias);
  end if;
  return format('(select row_to_json(kept.*) from (select %s) kept)', (
    select string_agg(format('%I.%I', alias, attname), ', ' order by attnum) from pg_attribute
    where attrelid = source and attname = any (wanted::name[]) and not attisdropped));
end
$$;
