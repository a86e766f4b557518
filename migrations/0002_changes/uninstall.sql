-- Drops a channel's triggers, whichever table they are on.
create function "millrace"."change_uninstall"(channel_name text) returns void language plpgsql
set search_path = "millrace", pg_temp
as $$
declare
  existing record;
begin
  perform pg_advisory_xact_lock(hashtextextended(channel('changes', channel_name) || '_install', 0));
  for existing in select * from change_triggers(channel_name) loop
    execute format('drop trigger %I on %s', existing.name, existing.source);
  end loop;
end
$$;
