-- The log after a position, up to `wanted` entries or about 16 MB. The first row returned is no entry: it names the
-- source's columns whose numbers JavaScript cannot hold.
create function "millrace"."change_read"(channel_name text, after_position bigint, wanted integer, source regclass)
returns table (place text, operation text, written text, new_row text, old_row text) language plpgsql stable
\ir ../pinned-plan.sql
as $$
declare
  room bigint := 16 * 1024 * 1024;
begin
  -- A table that was renamed is still captured, and its triggers say where it went.
  if source is null then
    source := (select t.source from change_triggers(channel_name) t limit 1);
  end if;
  with recursive typed as (
    select attname, atttypid as type from pg_attribute where attrelid = source and attnum > 0 and not attisdropped
    union all
    select attname, inner_type from typed, lateral (
      select case when typtype = 'd' then typbasetype else typelem end as inner_type from pg_type where oid = typed.type limit 1) t
    where inner_type <> 0)
  select coalesce(json_agg(attname), '[]') into new_row from typed where type in ('bigint'::regtype, 'numeric'::regtype);
  return next;

  for place, operation, written, new_row, old_row in
    select l.position, l.op, floor(date_part('epoch', l.at) * 1000)::bigint, l.row, l.old from change_log l
    where l.channel = channel_name and l.position > after_position order by l.position limit wanted
  loop
    return next;
    room := room - coalesce(octet_length(new_row), 0) - coalesce(octet_length(old_row), 0);
    exit when room <= 0;
  end loop;
end
$$;
