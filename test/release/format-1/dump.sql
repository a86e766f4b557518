-- Written by `npm run format:dump`. Do not edit. Restore it into a database that has pgmq.

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA millrace;

CREATE FUNCTION millrace.change_backfill(channel_name text, target regclass, after_key text[], wanted integer) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO, MDY'
    SET "IntervalStyle" TO 'postgres'
    SET extra_float_digits TO '1'
    SET bytea_output TO 'hex'
    SET jit TO 'off'
    AS $_$
declare
  trigger_args text[];
  key record;
  last_position bigint;
  batch record;
begin
  select args into trigger_args from change_triggers(channel_name) where source = target and enabled;
  if not found then
    raise 'the table % is not being captured, so changes would be missed. Call installTrigger first', target
    using errcode = 'MR001';
  end if;
  select string_agg(format('t.%I', a.attname), ', ' order by k.n) as columns,
    string_agg(format('t.%I::text', a.attname), ', ' order by k.n) as texts,
    string_agg(format('$3[%s]::%s', k.n, format_type(a.atttypid, a.atttypmod)), ', ' order by k.n) as after
  into key
  from pg_constraint c, unnest(c.conkey) with ordinality k (attnum, n), pg_attribute a
  where c.conrelid = target and c.contype = 'p' and a.attrelid = target and a.attnum = k.attnum;

  execute format('select from %s limit 0', target);
  last_position := change_lock(channel_name);
  execute format($sql$
    with waiting as (delete from change_inbox where channel = $1 returning *),
    existing as materialized (
      select row_number() over () as n, data, key from (select %s as data, array[%s]::text[] as key from %s t %s %s) ordered),
    logged as (
      insert into change_log (channel, position, logged_at, op, at, "row", old)
      select $1, $2 + row_number() over (order by part, n), statement_timestamp(), op, at, data, old from (
        select 1 as part, id as n, op, at, "row" as data, old from waiting
        union all
        select 2, n, 'backfill', statement_timestamp(), data, null from existing) entries
      returning 1)
    select (select count(*) from logged) as logged, (select count(*) from existing) as count,
      (select key from existing order by n desc limit 1) as last_key
    $sql$,
    change_projection(target, trigger_args[3:], 't'), key.texts, target,
    case when after_key is not null then format('where (%s) > (%s)', key.columns, key.after) end,
    'order by ' || key.columns || ' limit $4')
  into batch using channel_name, last_position, after_key, wanted;

  update change_channels set head = last_position + batch.logged where channel = channel_name;
  if trigger_args[2] <> '' then
    perform pg_notify(trigger_args[2], '');
  end if;
  return json_build_object('count', batch.count,
    'next', case when key.columns is not null and batch.count = wanted then batch.last_key::text end);
end
$_$;

CREATE FUNCTION millrace.change_bounds(channel_name text, from_ms double precision) RETURNS text
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  from_time constant timestamptz := timestamptz 'epoch' + from_ms * interval '1 millisecond';
  log change_channels;
begin
  select * into log from change_channels where channel = channel_name;
  return json_build_object(
    'head', coalesce(log.head, 0),
    'prunedThrough', coalesce(log.pruned_through, 0),
    'timeIsPruned', coalesce(log.pruned_until >= from_time, false),
    'beforeTime', coalesce((
      select min(position) - 1 from (
        select position from change_log where channel = channel_name and position > 0 and at >= from_time order by at offset 0) later
    ), log.head, 0));
end
$$;

CREATE FUNCTION millrace.change_capture() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'millrace', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO, MDY'
    SET "IntervalStyle" TO 'postgres'
    SET extra_float_digits TO '1'
    SET bytea_output TO 'hex'
    SET jit TO 'off'
    SET enable_nestloop TO 'off'
    AS $_$
#variable_conflict use_variable
declare
  written constant timestamptz := clock_timestamp();
  captured bigint;
begin
  if tg_op = 'TRUNCATE' then
    insert into change_inbox (channel, op, at) values (tg_argv[0], 'truncate', written);
  elsif tg_nargs > 2 then
    execute format(case tg_op
      when 'UPDATE' then 'insert into change_inbox (channel, op, at, "row", old) select $1, $2, $3, n.data, o.data
        from (select row_number() over () as n, %1$s as data from changed t) n
        join (select row_number() over () as n, %1$s as data from replaced t) o using (n)'
      else 'insert into change_inbox (channel, op, at, "row") select $1, $2, $3, %1$s from changed t' end,
      change_projection(tg_relid, tg_argv[2:], 't'))
    using tg_argv[0], lower(tg_op), written;
  elsif tg_op = 'UPDATE' then

    insert into change_inbox (channel, op, at, "row", old)
    select tg_argv[0], 'update', written, n.data, o.data
    from (select row_number() over () as n, row_to_json(t.*) as data from changed t) n
    join (select row_number() over () as n, row_to_json(t.*) as data from replaced t) o using (n);
  else
    insert into change_inbox (channel, op, at, "row")
    select tg_argv[0], lower(tg_op), written, row_to_json(t.*) from changed t;
  end if;
  get diagnostics captured = row_count;
  if captured > 0 and tg_argv[1] <> '' then
    perform pg_notify(tg_argv[1], '');
  end if;
  return null;
end
$_$;

CREATE FUNCTION millrace.change_capture_row() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'millrace', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO, MDY'
    SET "IntervalStyle" TO 'postgres'
    SET extra_float_digits TO '1'
    SET bytea_output TO 'hex'
    SET jit TO 'off'
    AS $_$
declare
  new_row json;
  old_row json;
begin
  if tg_nargs > 2 then
    execute format('select (select %1$s from (select ($1).*) t), (select %1$s from (select ($2).*) t)',
      change_projection(tg_relid, tg_argv[2:], 't'))
    into new_row, old_row using coalesce(new, old), coalesce(old, new);
  else
    new_row := coalesce(row_to_json(new), row_to_json(old));
    old_row := row_to_json(old);
  end if;
  insert into change_inbox (channel, op, at, "row", old)
  values (tg_argv[0], lower(tg_op), clock_timestamp(), new_row, case when tg_op = 'UPDATE' then old_row end);
  if tg_argv[1] <> '' then
    perform pg_notify(tg_argv[1], '');
  end if;
  return null;
end
$_$;

CREATE FUNCTION millrace.change_install(channel_name text, target regclass, operations text[], kept text[], required text[], wake_up text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET client_min_messages TO 'error'
    AS $$
declare
  wanted_args constant text[] := array[channel_name, wake_up] || kept;
  prefix constant text := channel('changes', channel_name) || '_';
  relation record;
  problem text;
  op text;
  by_row boolean;
  existing record;
begin
  perform pg_advisory_xact_lock(hashtextextended(prefix || 'install', 0));
  select relkind, relkind = 'p' or exists (select from pg_inherits where inhrelid = target) as by_row
  into relation from pg_class where oid = target;
  if relation.relkind not in ('r', 'p') then
    raise '% is not a table, so its changes cannot be captured', target using errcode = 'MR001';
  end if;

  if 'update' = any (operations) and (
    select (count(*) > 1 or bool_or(confrelid = target)) and bool_or(confdeltype in ('n', 'd') or confupdtype in ('c', 'n', 'd'))
    from pg_constraint
    where conrelid = target and contype = 'f' and (confdeltype in ('c', 'n', 'd') or confupdtype in ('c', 'n', 'd'))
  ) then
    relation.by_row := true;
  end if;
  select string_agg(quote_ident(c), ', ') into problem from unnest(required) c
  where not exists (select from pg_attribute where attrelid = target and attname = c and attnum > 0 and not attisdropped);
  if problem is not null then
    raise 'the table % has no column %. Add it first, or correct the name', target, problem using errcode = 'MR001';
  end if;
  select source::text into problem from change_triggers(channel_name) where source <> target;
  if problem is not null then
    raise 'this channel already captures the table %. Use another channel, or call removeTrigger first', problem
    using errcode = 'MR001';
  end if;

  foreach op in array '{insert,update,delete,truncate}'::text[] loop
    by_row := relation.by_row and op <> 'truncate';
    select * into existing from change_triggers(channel_name) where name = prefix || op;
    if op <> all (operations) then
      if found then
        execute format('drop trigger %I on %s', prefix || op, target);
      end if;
    elsif not found or not existing.enabled or existing.for_each_row <> by_row or existing.args <> wanted_args then
      execute format('create or replace trigger %I after %s on %s %s(%s)', prefix || op, op, target,
        case when by_row then 'for each row execute function change_capture_row'
        else case op
          when 'insert' then 'referencing new table as changed'
          when 'update' then 'referencing new table as changed old table as replaced'
          when 'delete' then 'referencing old table as changed'
          else '' end || ' for each statement execute function change_capture' end,
        (select string_agg(quote_literal(arg), ', ') from unnest(wanted_args) arg));
    end if;
  end loop;
end
$$;

CREATE FUNCTION millrace.change_lock(channel_name text) RETURNS bigint
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  last_position bigint;
begin
  perform pg_advisory_xact_lock(hashtextextended(current_schema() || '/changes/' || channel_name, 0));

  select head into last_position from change_channels where channel = channel_name for update;
  if not found then
    insert into change_channels (channel, head, pruned_through) values (channel_name, 0, 0) on conflict do nothing;
  end if;
  return coalesce(last_position, 0);
end
$$;

CREATE FUNCTION millrace.change_projection(source regclass, wanted text[], alias text) RETURNS text
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
begin
  if cardinality(wanted) = 0 then
    return format('row_to_json(%I.*)', alias);
  end if;
  return format('(select row_to_json(kept.*) from (select %s) kept)', (
    select string_agg(format('%I.%I', alias, attname), ', ' order by attnum) from pg_attribute
    where attrelid = source and attname = any (wanted::name[]) and not attisdropped));
end
$$;

CREATE FUNCTION millrace.change_prune(channel_name text, retention_ms double precision, wanted integer) RETURNS integer
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  cutoff constant timestamptz := statement_timestamp() - retention_ms * interval '1 millisecond';
  pruned bigint;
  through bigint;
  entry record;
  places tid[] := '{}';
  latest timestamptz;
begin
  if not pg_try_advisory_xact_lock(hashtextextended(current_schema() || '/pruning/' || channel_name, 0)) then
    return 0;
  end if;
  select pruned_through into pruned from change_channels where channel = channel_name;
  for entry in
    select ctid as place, position, at, logged_at from change_log
    where channel = channel_name and position > pruned order by position limit wanted
  loop
    exit when entry.logged_at >= cutoff;
    places := places || entry.place;
    through := entry.position;
    latest := greatest(latest, entry.at);
  end loop;
  if through is not null then
    delete from change_log where ctid = any (places);
    update change_channels set pruned_through = through, pruned_until = greatest(pruned_until, latest) where channel = channel_name;
  end if;
  return cardinality(places);
end
$$;

CREATE FUNCTION millrace.change_read(channel_name text, after_position bigint, wanted integer, source regclass) RETURNS TABLE(place text, operation text, written text, new_row text, old_row text)
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  room bigint := 16 * 1024 * 1024;
begin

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

CREATE FUNCTION millrace.change_sequence(channel_name text, wanted integer) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  last_position bigint;
  moved bigint;
begin
  perform from change_inbox where channel = channel_name order by id limit 1;
  if not found then
    return json_build_object('head', coalesce((select head from change_channels where channel = channel_name), 0), 'more', false);
  end if;

  last_position := change_lock(channel_name);
  with taken as (
    delete from change_inbox
    where ctid = any (array(select ctid from change_inbox where channel = channel_name order by id limit wanted))
    returning *)
  insert into change_log (channel, position, logged_at, op, at, "row", old)
  select channel, last_position + row_number() over (order by id), statement_timestamp(), op, at, "row", old from taken;
  get diagnostics moved = row_count;
  update change_channels set head = last_position + moved where channel = channel_name and moved > 0;
  return json_build_object('head', last_position + moved, 'more', moved = wanted);
end
$$;

CREATE FUNCTION millrace.change_table(name text, required boolean) RETURNS regclass
    LANGUAGE plpgsql STABLE
    AS $_$
declare
  found_table regclass := pg_catalog.to_regclass(pg_catalog.quote_ident(name));
  parts text[] := pg_catalog.regexp_match(name, '^([^."]+)[.]([^"]+)$');
begin
  if found_table is null then
    begin
      if parts is not null then
        found_table := pg_catalog.to_regclass(pg_catalog.format('%I.%I', parts[1], parts[2]));
      end if;
      found_table := coalesce(found_table, pg_catalog.to_regclass(name));
    exception when syntax_error or invalid_name or feature_not_supported or insufficient_privilege then
      if required and sqlstate = '42501' then
        raise;
      end if;
    end;
  end if;
  if found_table is null and required then
    raise 'the table % does not exist. Create it first, or name its schema', name using errcode = 'MR001';
  end if;
  return found_table;
end
$_$;

CREATE FUNCTION millrace.change_triggers(channel_name text) RETURNS TABLE(source regclass, name name, enabled boolean, for_each_row boolean, args text[])
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
begin
  return query
  select t.tgrelid::regclass, t.tgname, t.tgenabled in ('O', 'A'), t.tgtype & 1 = 1, array(
    select convert_from(decode(arg, 'escape'), getdatabaseencoding())
    from unnest(string_to_array(replace(encode(t.tgargs, 'escape'), repeat(chr(92), 2), chr(92) || '134'), chr(92) || '000')) with ordinality a (arg, n)
    where n <= t.tgnargs order by n)
  from pg_trigger t
  where t.tgparentid = 0
    and t.tgname = any (array(select (channel('changes', channel_name) || '_' || op)::name from unnest('{insert,update,delete,truncate}'::text[]) op));
end
$$;

CREATE FUNCTION millrace.change_uninstall(channel_name text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
declare
  existing record;
begin
  perform pg_advisory_xact_lock(hashtextextended(channel('changes', channel_name) || '_install', 0));
  for existing in select * from change_triggers(channel_name) loop
    execute format('drop trigger %I on %s', existing.name, existing.source);
  end loop;
end
$$;

CREATE FUNCTION millrace.channel(topic text, name text) RETURNS text
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
begin
  return 'millrace_' || left(encode(sha256(convert_to(current_schema() || '/' || topic || '/' || name, 'UTF8')), 'hex'), 32);
end
$$;

CREATE FUNCTION millrace.publish(queue text, payload text, delay interval DEFAULT '00:00:00'::interval, priority integer DEFAULT 0, headers jsonb DEFAULT NULL::jsonb, idempotency_key text DEFAULT NULL::text, order_key text DEFAULT NULL::text) RETURNS bigint
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
begin
  if coalesce(octet_length(queue), 0) not between 1 and 256
    or octet_length(idempotency_key) not between 1 and 256 or octet_length(order_key) not between 1 and 256 then
    raise 'publish: the queue''s name, and each key, must have 1 to 256 bytes' using errcode = 'invalid_parameter_value';
  elsif payload is null then
    raise 'publish: the payload is NULL. For an empty one, pass the JSON ''null''' using errcode = 'null_value_not_allowed';
  elsif jsonb_typeof(headers) <> 'object' then
    raise 'publish: headers must be a JSON object' using errcode = 'invalid_parameter_value';
  elsif delay < '0' or delay > '1000 years' then
    raise 'publish: delay must be from 0 to 1000 years' using errcode = 'invalid_parameter_value';
  end if;
  return (queue_enqueue(queue, array[payload], json_build_object(
    'delayMs', extract(epoch from delay) * 1000, 'priority', priority, 'headers', headers::text, 'orderKey', order_key,
    'key', idempotency_key, 'keyKind', case when idempotency_key is not null then 'idempotency' end, 'keyMs', 86400000)))[1];
end
$$;

CREATE FUNCTION millrace.publish(queue text, payload json, delay interval DEFAULT '00:00:00'::interval, priority integer DEFAULT 0, headers jsonb DEFAULT NULL::jsonb, idempotency_key text DEFAULT NULL::text, order_key text DEFAULT NULL::text) RETURNS bigint
    LANGUAGE sql
    RETURN millrace.publish(queue, (payload)::text, delay, priority, headers, idempotency_key, order_key);

CREATE FUNCTION millrace.publish(queue text, payload jsonb, delay interval DEFAULT '00:00:00'::interval, priority integer DEFAULT 0, headers jsonb DEFAULT NULL::jsonb, idempotency_key text DEFAULT NULL::text, order_key text DEFAULT NULL::text) RETURNS bigint
    LANGUAGE sql
    RETURN millrace.publish(queue, (payload)::text, delay, priority, headers, idempotency_key, order_key);

CREATE FUNCTION millrace.queue_ack(queue_name text, ids_by_fence json, archive_ms double precision, channel text) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  held_fence integer;
  ids bigint[];
  places tid[];
  gone_ids bigint[];
  gone_keys text[];
  completed integer := 0;
  keys text[] := '{}';
  lost text[] := '{}';
  freed boolean;
begin
  for held_fence, ids in select key::integer, value::bigint[] from json_each_text(ids_by_fence) loop

    if archive_ms is null and current_setting('server_version_num')::integer >= 170000 then
      with deleted as (
        delete from queue_messages where queue = queue_name and id = any (ids) and fence = held_fence and lease_until is not null
        returning id, order_key
      )
      select coalesce(array_agg(id), '{}'), array_agg(order_key) filter (where order_key is not null)
      into gone_ids, gone_keys from deleted;
    else
      places := array(
        select (
          select ctid from queue_messages
          where queue = queue_name and id = wanted and fence = held_fence and lease_until is not null for update)
        from unnest(ids) wanted);
      if archive_ms is not null then
        insert into queue_archive (queue, id, enqueued_at, archived_at, expires_at, attempt, priority, order_key, payload, headers)
        select queue, id, enqueued_at, statement_timestamp(), statement_timestamp() + archive_ms * interval '1 millisecond',
          attempt, priority, order_key, payload, headers
        from queue_messages where queue = queue_name and ctid = any (places);
      end if;
      with deleted as (delete from queue_messages where queue = queue_name and ctid = any (places) returning id, order_key)
      select coalesce(array_agg(id), '{}'), array_agg(order_key) filter (where order_key is not null)
      into gone_ids, gone_keys from deleted;
    end if;

    completed := completed + cardinality(gone_ids);
    keys := keys || gone_keys;
    if cardinality(gone_ids) < cardinality(ids) then
      lost := lost || array(select id || ':' || held_fence from unnest(ids) id where id not in (select unnest(gone_ids)));
    end if;
  end loop;

  if completed > 0 then
    insert into queue_completions (queue, count) values (queue_name, completed);
  end if;
  freed := exists (select from queues where name = queue_name and concurrency_limit is not null);
  if cardinality(keys) > 0 then
    freed := queue_unpark(queue_name, keys) or freed;
  end if;
  if freed and channel is not null then
    perform pg_notify(channel, '');
  end if;
  return json_build_object('lost', lost, 'freed', freed);
end
$$;

CREATE FUNCTION millrace.queue_admit(queue_name text, message_id bigint, admitted bigint[]) RETURNS tid
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  message record;
  head bigint;
  place tid;
begin
  select ctid as place, order_key, holds_key, due_at into message from queue_messages where queue = queue_name and id = message_id;
  if message.holds_key then
    return message.place;
  elsif message.due_at = 'infinity' then

    return null;
  end if;
  select id into head from queue_messages
  where queue = queue_name and order_key = message.order_key and dead_at is null order by holds_key desc, id limit 1;
  if head = message_id then
    update queue_messages set holds_key = true, parked_due_at = null where ctid = message.place returning ctid into place;
    return place;
  end if;

  if head <> all (admitted) then
    select ctid into place from queue_messages where queue = queue_name and id = head for update skip locked;
    update queue_messages set fence = fence where ctid = place and dead_at is null;
    if not found then
      update queue_messages
      set parked_due_at = coalesce(parked_due_at, due_at), due_at = clock_timestamp() + interval '250 milliseconds'
      where ctid = message.place;
      return null;
    end if;
  end if;

  update queue_messages set parked_due_at = coalesce(parked_due_at, due_at), due_at = 'infinity'
  where ctid = any (array(
    select free.place from (
      select id, due_at from queue_messages
      where queue = queue_name and order_key = message.order_key and dead_at is null and holds_key = false and id >= message_id
      order by holds_key desc, id limit 200) line,
      lateral (select ctid as place from queue_messages where queue = queue_name and id = line.id for update skip locked) free
    where line.due_at < 'infinity'));
  return null;
end
$$;

CREATE FUNCTION millrace.queue_allowance(queue_name text, OUT allowed integer, OUT more_at timestamp with time zone) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  q queues;
  message_id bigint;
  lease timestamptz;
  still_running bigint[] := '{}';
  spent bigint;
  checked_at timestamptz;
begin
  insert into queues as stored (name) values (queue_name) on conflict (name) do update set paused = stored.paused returning * into q;
  checked_at := clock_timestamp();
  allowed := case when q.paused then 0 else 2147483647 end;
  if q.concurrency_limit is not null then
    foreach message_id in array q.running loop
      select lease_until into lease from queue_messages where queue = queue_name and id = message_id;
      continue when lease is null;
      if lease <= checked_at then

        update queue_messages set fence = fence % 2147483647 + 1 where ctid = (
          select ctid from queue_messages where queue = queue_name and id = message_id and lease_until <= checked_at
          for update skip locked);
        continue when found;
      end if;
      still_running := still_running || message_id;
    end loop;
    allowed := least(allowed, q.concurrency_limit - cardinality(still_running));
  end if;
  if q.rate_max is not null then
    select coalesce(sum(count), 0), min(until) into spent, more_at
    from unnest(q.started_counts, q.started_until) s (count, until) where until > checked_at;
    allowed := least(allowed, q.rate_max - spent);
  end if;
  if still_running <> q.running then
    update queues set running = still_running where name = queue_name;
  end if;
end
$$;

CREATE FUNCTION millrace.queue_amend(queue_name text, amendments json, channel text) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  outcomes text;
  freed boolean;
  keys text[];
begin
  with held as materialized (
    select a.*, (
      select m.ctid from queue_messages m
      where m.queue = queue_name and m.id = a.id and m.fence = a.fence for update skip locked
    ) as place
    from json_to_recordset(amendments)
      a (id bigint, fence integer, attempt integer, action text, ms double precision, error text)
    where (
      select m.fence = a.fence and (m.lease_until is not null or a.action <> 'hold')
      from queue_messages m where m.queue = queue_name and m.id = a.id)
  ), amended as (
    update queue_messages m
    set attempt = a.attempt,
      lease_until = case when a.action = 'hold' then statement_timestamp() + a.ms * interval '1 millisecond' end,
      due_at = case when a.action = 'retry' then statement_timestamp() + a.ms * interval '1 millisecond' else m.due_at end,
      failed_attempt = case when a.action in ('retry', 'bury') then a.attempt else m.failed_attempt end,
      dead_at = case when a.action = 'bury' then statement_timestamp() end,
      holds_key = m.holds_key and a.action <> 'bury',
      last_error = coalesce(a.error, m.last_error)
    from held a where m.queue = queue_name and m.ctid = a.place
    returning m.id, case when a.action = 'bury' then m.order_key end as left_key
  )
  select json_object_agg(id || ':' || fence, case when id in (select id from amended) then 'applied' else 'busy' end),
    bool_or(action <> 'hold'), array(select left_key from amended where left_key is not null)
  into outcomes, freed, keys from held;
  perform queue_unpark(queue_name, keys);

  if freed and channel is not null then
    perform pg_notify(channel, '');
  end if;
  return coalesce(outcomes, '{}');
end
$$;

CREATE FUNCTION millrace.queue_cancel(queue_name text, message_id bigint) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  key text;
  gone record;
begin

  select order_key into key from queue_messages where queue = queue_name and id = message_id;
  perform from queue_messages
  where queue = queue_name and order_key = key and dead_at is null order by holds_key desc, id limit 1 for update;
  delete from queue_messages where queue = queue_name and id = message_id returning order_key, lease_until into gone;
  if not found then
    return false;
  end if;
  perform queue_unpark(queue_name, array_remove(array[gone.order_key], null)), pg_notify(channel('queue', queue_name), '');
  if gone.lease_until is not null then
    perform pg_notify(channel('revoked', queue_name), '');
  end if;
  return true;
end
$$;

CREATE FUNCTION millrace.queue_charge(queue_name text, ids bigint[]) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  q queues;
  charged_at constant timestamptz := clock_timestamp();
  grain_ms double precision;
  counted_until timestamptz;
begin
  select * into q from queues where name = queue_name;
  if q.concurrency_limit is not null then

    q.running := array(select unnest(q.running) union select unnest(ids));
  end if;
  if q.rate_max is not null then

    grain_ms := q.rate_per_ms / 100;
    counted_until := to_timestamp(
      ceil((date_part('epoch', charged_at) * 1000 + q.rate_per_ms + least(50, q.rate_per_ms / 10)) / grain_ms) * grain_ms / 1000);
    select array_agg(count), array_agg(until) into q.started_counts, q.started_until from (
      select sum(count) as count, until
      from unnest(q.started_counts || cardinality(ids), q.started_until || counted_until) s (count, until)
      where until > charged_at group by until) merged;
  end if;
  update queues set running = q.running, started_counts = q.started_counts, started_until = q.started_until where name = queue_name;
end
$$;

CREATE FUNCTION millrace.queue_claim(queue_name text, wanted integer, lease_ms double precision, cursors json, sweep boolean) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  claimed_at constant timestamptz := statement_timestamp();
  leased_until constant timestamptz := claimed_at + lease_ms * interval '1 millisecond';
  started constant timestamptz := clock_timestamp();

  room bigint := 2 * 1024 * 1024;
  known json;
  next_known integer := 0;
  known_priority bigint;
  visited bigint := 2147483648;
  visiting integer;
  from_due timestamptz;
  from_id bigint;
  next_due timestamptz;
  batch record;
  fitting integer;
  picked record;
  limits record;
  is_locked boolean := false;
  allowance record;
  message_id bigint;
  place tid;
  admitted bigint[];
  started_ids bigint[] := '{}';
  is_drained boolean;
  visits text[] := '{}';
  payloads text := '';
begin
  select coalesce(bool_or(paused), false) as paused, coalesce(bool_or(concurrency_limit is not null or rate_max is not null), false) as is_set
  into limits from queues where name = queue_name;
  if limits.paused then
    wanted := 0;
  elsif limits.is_set then
    select * into allowance from queue_allowance(queue_name);
    is_locked := true;
    if allowance.allowed < wanted then
      wanted := allowance.allowed;
      next_due := allowance.more_at;
    end if;
  end if;

  if wanted >= 100 then

    perform octet_length(repeat(repeat(' ', 2048), 1024));
  end if;

  while wanted > 0 and room > 0 loop
    known := cursors -> next_known;
    known_priority := coalesce((known ->> 0)::bigint, -2147483649);
    select m.priority into visiting from queue_messages m
    where m.queue = queue_name and m.dead_at is null and m.priority < visited and m.priority > known_priority
    order by m.priority desc limit 1;
    if found then
      from_due := '-infinity';
      from_id := 0;
    else
      exit when known is null;
      next_known := next_known + 1;
      visiting := known_priority;
      from_due := timestamptz 'epoch' + (known ->> 1)::bigint * interval '1 microsecond';
      from_id := (known ->> 2)::bigint;
    end if;
    visited := visiting;

    if sweep then
      select m.due_at, m.id into from_due, from_id from queue_messages m
      where m.queue = queue_name and m.dead_at is null and m.priority = visiting
        and (m.due_at, m.id) >= (from_due, from_id) and m.due_at <= claimed_at
      order by m.due_at, m.id limit 1;
      if not found then
        from_due := claimed_at;
        from_id := 0;
      end if;
    end if;

    fitting := wanted;
    loop
      select count(*) as seen, coalesce(sum(bytes), 0) as bytes,
        coalesce(array_agg(locked.place) filter (where not is_keyed), '{}') as places,
        array_agg(id) filter (where is_keyed) as keyed,
        max(array[round(date_part('epoch', due_at) * 1e6)::bigint, id]) filter (where is_keyed) as last_keyed
      into picked
      from (
        select m.ctid as place, m.id, m.due_at, m.bytes, m.order_key is not null as is_keyed from queue_messages m
        where m.queue = queue_name and m.dead_at is null and m.priority = visiting
          and (m.due_at, m.id) >= (from_due, from_id) and m.due_at <= claimed_at
          and (m.lease_until is null or m.lease_until <= claimed_at)
        order by m.due_at, m.id limit fitting
        for update skip locked) locked;
      exit when picked.bytes <= room or picked.seen = 1;
      fitting := greatest(1, least(picked.seen / 2, picked.seen * room / picked.bytes));
    end loop;

    if picked.bytes > 512 * 1024 then

      perform octet_length(repeat(repeat(' ', 2048), 8192));
    end if;

    if picked.keyed is not null then
      if not is_locked then
        perform queue_allowance(queue_name);
        is_locked := true;
      end if;
      admitted := '{}';
      foreach message_id in array picked.keyed loop
        place := queue_admit(queue_name, message_id, admitted);
        continue when place is null;
        admitted := admitted || message_id;
        picked.places := picked.places || place;
      end loop;
    end if;

    with claimed as (

      update queue_messages m
      set lease_until = leased_until,
        fence = m.fence % 2147483647 + 1,
        attempt = least(m.attempt, 2147483646) + 1
      where m.queue = queue_name and m.ctid = any (picked.places)
      returning m.id, m.due_at, m.enqueued_at, m.fence, m.attempt, m.failed_attempt, m.headers, m.payload
    )

    select array_agg(id) filter (where limits.is_set and (enqueued_at + interval '1 millisecond'
        * substring(headers::text from '"x-millrace-terms":[{][^}]*"expiresInMs":([0-9]{1,14})[,}]')::bigint < claimed_at) is not true) as ids,

      string_agg(int8send(id) || timestamptz_send(due_at) || timestamptz_send(enqueued_at)
        || int4send(fence) || int4send(attempt) || int4send(failed_attempt), '') as numbers,
      string_agg(coalesce(headers::text, 'null'), ',') as headers,
      string_agg(payload::text, chr(1)) as payloads
    into batch from claimed;

    started_ids := started_ids || batch.ids;
    room := case when fitting < wanted then 0 else room - picked.bytes end;
    wanted := wanted - picked.seen;
    is_drained := wanted > 0 and room > 0;
    if is_drained then
      next_due := least(next_due, (
        select m.due_at from queue_messages m
        where m.queue = queue_name and m.dead_at is null and m.priority = visiting and m.due_at > claimed_at
          and m.due_at < 'infinity'
        order by m.due_at limit 1));
    end if;
    payloads := payloads || coalesce(batch.payloads || chr(1), '');
    visits := visits || concat(
      '{"priority":', visiting, ',"drained":', is_drained::text,
      ',"last":[' || picked.last_keyed[1] || ',"' || picked.last_keyed[2] || '"]',
      case when sweep then concat(',"head":[', (extract(epoch from from_due) * 1e6)::bigint, ',"', from_id, '"]') end,
      ',"numbers":"', encode(batch.numbers, 'hex'), '","headers":[', batch.headers, ']}');
  end loop;

  if cardinality(started_ids) > 0 then
    perform queue_charge(queue_name, started_ids);
  end if;
  return concat(
    '{"now":', (extract(epoch from claimed_at) * 1e6)::bigint,
    ',"isLimited":', limits.is_set::text,
    ',"tookMs":', extract(epoch from clock_timestamp() - started) * 1e3,
    ',"nextDueMs":', coalesce((extract(epoch from next_due - claimed_at) * 1e3)::text, 'null'),
    ',"visits":[', array_to_string(visits, ','), ']}', chr(1)) || payloads;
end
$$;

CREATE FUNCTION millrace.queue_enqueue(queue_name text, payloads text[], options json) RETURNS bigint[]
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  ms constant interval := interval '1 millisecond';
  published_at constant timestamptz := statement_timestamp();
  o record;
  due timestamptz;
  fingerprint bytea;
  earlier queue_keys;
  ids bigint[];
begin
  select * into o from json_to_record(options) as (headers text, priority integer, "dueAt" float8, "delayMs" float8,
    "orderKey" text, notify boolean, key text, "keyKind" text, "keyMs" float8);
  due := coalesce(timestamptz 'epoch' + nullif(o."dueAt", 0) * ms, published_at + coalesce(o."delayMs", 0) * ms);
  if o."keyKind" = 'debounce' then
    due := greatest(due, published_at + o."keyMs" * ms);
  elsif o."keyKind" = 'idempotency' then

    fingerprint := sha256(convert_to(array(
      select case when p ~* (repeat(chr(92), 2) || 'u(0000|d[89a-f])') then p else p::jsonb::text end from unnest(payloads) p)::text, 'UTF8'));
  end if;

  if o.key is not null then
    insert into queue_keys as k (queue, kind, key, message_ids, expires_at) values (queue_name, o."keyKind", o.key, '{}', '-infinity')
    on conflict (queue, kind, key) do update set expires_at = k.expires_at returning * into earlier;
    if earlier.expires_at > published_at then
      if earlier.kind = 'debounce' then
        update queue_messages m
        set payload = payloads[1]::json, headers = o.headers::json, priority = coalesce(o.priority, 0), due_at = due,
          enqueued_at = published_at, bytes = octet_length(payloads[1]) + coalesce(octet_length(o.headers), 0)
        where m.queue = queue_name and m.id = earlier.message_ids[1] and m.fence = 0;
        ids := case when found then earlier.message_ids end;
      elsif earlier.payload_hash <> fingerprint then
        raise 'the idempotency key was used before with a different payload' using errcode = 'MR002';
      else
        return earlier.message_ids;
      end if;
    end if;
  end if;

  if ids is null then

    with inserted as (
      insert into queue_messages (queue, priority, due_at, parked_due_at, order_key, bytes, headers, payload)
      select queue_name, coalesce(o.priority, 0), case when is_parked then 'infinity' else due end, case when is_parked then due end,
        o."orderKey", octet_length(payload) + coalesce(octet_length(o.headers), 0), o.headers::json, payload::json
      from unnest(payloads) with ordinality p (payload, n), lateral (select n > 1 and o."orderKey" is not null as is_parked) x
      returning id)
    select coalesce(array_agg(id order by id), '{}') into ids from inserted;
  end if;
  if o.key is not null then
    update queue_keys
    set message_ids = ids, payload_hash = fingerprint,
      expires_at = case when kind = 'debounce' then due + interval '24 hours' else published_at + o."keyMs" * ms end
    where queue = queue_name and kind = o."keyKind" and key = o.key;
  end if;
  if o.notify is not false then
    perform pg_notify(channel('queue', queue_name), '');
  end if;
  return ids;
end
$$;

CREATE FUNCTION millrace.queue_enqueue_topic(routing_key text, payload text, options json) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
declare
  queue_name text;
  deliveries json[] := '{}';
begin
  for queue_name in select distinct queue from queue_bindings where routing_key || '.' ~ regex order by queue loop
    deliveries := deliveries || json_build_object('queue', queue_name, 'id', (queue_enqueue(queue_name, array[payload], options))[1]::text);
  end loop;
  return array_to_json(deliveries);
end
$$;

CREATE FUNCTION millrace.queue_first_due(queue_names json) RETURNS text
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  queue_name text;
  visited bigint;
  head record;
  first_due timestamptz;
  answers double precision[] := '{}';
begin
  for queue_name in select json_array_elements_text(queue_names) loop
    first_due := 'infinity';
    visited := -2147483649;
    while first_due > statement_timestamp() loop
      select priority, due_at into head from queue_messages
      where queue = queue_name and dead_at is null and priority > visited order by priority, due_at limit 1;
      exit when not found;
      visited := head.priority;
      first_due := least(first_due, head.due_at);
    end loop;
    answers := answers || date_part('epoch', nullif(first_due, 'infinity') - statement_timestamp()) * 1000;
  end loop;
  return array_to_json(answers);
end
$$;

CREATE FUNCTION millrace.queue_prune(queue_name text, wanted integer) RETURNS integer
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  keys integer;
  archived integer;
begin
  delete from queue_keys where ctid = any (array(
    select ctid from queue_keys where queue = queue_name and expires_at < statement_timestamp()
    order by expires_at limit wanted for update skip locked));
  get diagnostics keys = row_count;
  delete from queue_archive where ctid = any (array(
    select ctid from queue_archive where queue = queue_name and expires_at < statement_timestamp()
    order by expires_at limit wanted for update skip locked));
  get diagnostics archived = row_count;
  return greatest(keys, archived);
end
$$;

CREATE FUNCTION millrace.queue_register(queue_name text, changes jsonb) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET lock_timeout TO '0'
    AS $$
begin
  if changes = '{}' then
    perform set_config('lock_timeout', '50ms', true);
    begin
      insert into queues (name) select queue_name where not exists (select from queues where name = queue_name) on conflict do nothing;
    exception when lock_not_available or insufficient_privilege or read_only_sql_transaction then

      null;
    end;
    return;
  end if;

  insert into queues as stored (name) values (queue_name) on conflict (name) do update set paused = stored.paused;
  update queues q
  set paused = coalesce((changes ->> 'paused')::boolean, q.paused),

    running = case when q.concurrency_limit is null and changes ->> 'concurrencyLimit' is not null
      then array(select id from queue_messages where queue = queue_name and lease_until is not null) else q.running end,
    concurrency_limit = case when changes ? 'concurrencyLimit' then (changes ->> 'concurrencyLimit')::integer else q.concurrency_limit end,
    rate_max = case when changes ? 'rateLimit' then (changes #>> '{rateLimit,max}')::integer else q.rate_max end,
    rate_per_ms = case when changes ? 'rateLimit' then (changes #>> '{rateLimit,perMs}')::float8 else q.rate_per_ms end
  where name = queue_name;
  perform pg_notify(channel('queue', queue_name), '');
end
$$;

CREATE FUNCTION millrace.queue_unpark(queue_name text, keys text[]) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  key text;
  place tid;
  any_waiting boolean := false;
begin
  foreach key in array keys loop
    select ctid into place from queue_messages
    where queue = queue_name and order_key = key and dead_at is null order by holds_key desc, id limit 1 for update;
    any_waiting := any_waiting or found;

    update queue_messages
    set due_at = case when holds_key then due_at else greatest(coalesce(parked_due_at, due_at), statement_timestamp()) end,
      parked_due_at = null
    where ctid = place;
  end loop;
  return any_waiting;
end
$$;

CREATE FUNCTION millrace.schedule_claim(schedule text, wanted integer, lease_ms double precision) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  claimed_at constant timestamptz := statement_timestamp();
  room bigint := 16 * 1024 * 1024;
  places tid[];
  place tid;
  next_due timestamptz;
  claim json;
  claims json[] := '{}';
begin
  if schedule is null then
    places := array(
      select t.ctid from schedule_ticks t
      where t.status = 'pending' and t.id > 0 and t.due_at <= claimed_at and (t.lease_until is null or t.lease_until <= claimed_at)
      order by t.due_at, t.id limit wanted for update skip locked);
    select t.due_at into next_due from schedule_ticks t
    where t.status = 'pending' and t.id > 0 and t.due_at > claimed_at order by t.due_at limit 1;
  else
    places := array(
      select t.ctid from schedule_ticks t
      where t.status = 'pending' and t.schedule_id = schedule and t.due_at <= claimed_at
        and (t.lease_until is null or t.lease_until <= claimed_at)
      order by t.due_at, t.id limit wanted for update skip locked);
    select t.due_at into next_due from schedule_ticks t
    where t.status = 'pending' and t.schedule_id = schedule and t.due_at > claimed_at
    order by t.due_at limit 1;
  end if;

  foreach place in array places loop
    exit when room <= 0;
    update schedule_ticks t
    set lease_until = claimed_at + lease_ms * interval '1 millisecond', fence = t.fence + 1, attempt = t.attempt + 1
    where t.ctid = place
    returning json_build_object(
      'id', t.id::text, 'fence', t.fence, 'attempt', t.attempt, 'lapses', t.attempt - 1 - t.failed_attempt,
      'scheduleId', t.schedule_id, 'kind', t.kind, 'metadata', t.metadata,
      'scheduledAt', floor(extract(epoch from t.scheduled_at) * 1000), 'firedAt', floor(extract(epoch from t.fired_at) * 1000))
    into strict claim;
    claims := claims || claim;
    room := room - octet_length(claim::text);
  end loop;
  return json_build_object('claims', claims, 'nextInMs',
    case when cardinality(places) = wanted or room <= 0 then 0 else extract(epoch from next_due - claimed_at) * 1000 end);
end
$$;

CREATE FUNCTION millrace.schedule_due(wanted integer) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  asked_at constant timestamptz := statement_timestamp();
begin
  return json_build_object(
    'now', floor(extract(epoch from asked_at) * 1000),
    'schedules', array(
      select schedule_json(s, false) from schedules s
      where not s.paused and s.error is null and s.next_at <= asked_at order by s.next_at limit wanted),
    'nextInMs', (
      select (extract(epoch from s.next_at) - extract(epoch from asked_at)) * 1000 from schedules s
      where not s.paused and s.error is null and s.next_at > asked_at and s.next_at < 'infinity'
      order by s.next_at limit 1));
end
$$;

CREATE FUNCTION millrace.schedule_fire(firings json) RETURNS integer
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  fired constant timestamptz := statement_timestamp();
  ms constant interval := interval '1 millisecond';
  f record;
  s schedules;
  tick json;
  slot timestamptz;
  tick_kind text;
  tick_status text;
  tick_id bigint;
  due timestamptz;
  overlapping boolean;
  added integer := 0;
  added_before integer;
begin
  for f in select * from json_to_recordset(firings) as (id text, guard text, "nextAt" float8, missed json, ticks json, error text)
  loop
    if f.guard is null then
      select * into s from schedules where id = f.id for update;
      continue when not found;
    else
      select * into s from schedules where id = f.id for update skip locked;
      continue when not found or s.paused or schedule_guard(s) <> f.guard;
      update schedules
      set error = f.error, next_at = case when f.error is null then timestamptz 'epoch' + f."nextAt" * ms else next_at end
      where id = f.id;
    end if;
    if f.missed is not null then
      insert into schedule_ticks (schedule_id, scheduled_at, fired_at, kind, status, reason, skipped_until)
      values (s.id, timestamptz 'epoch' + (f.missed ->> 0)::float8 * ms, fired, 'scheduled', 'skipped', 'missed',
        timestamptz 'epoch' + (f.missed ->> 1)::float8 * ms);
    end if;

    added_before := added;
    for tick in select json_array_elements(f.ticks) loop
      slot := coalesce(timestamptz 'epoch' + (tick ->> 0)::float8 * ms, date_trunc('milliseconds', fired));
      tick_kind := tick ->> 1;
      due := fired + case when tick_kind in ('manual', 'backfill') then 0 else random() * least(greatest(s.jitter_ms, 0), 1e14) end * ms;
      overlapping := false;
      if s.overlap_policy = 'queue' or (s.overlap_policy <> 'allow' and tick_kind <> 'backfill') then
        if s.queue is null then
          perform from schedule_ticks t where t.schedule_id = s.id and t.status = 'pending' order by t.due_at limit 1;
          overlapping := found;
        else
          overlapping := coalesce((select m.dead_at is null from queue_messages m where m.queue = s.queue and m.id = s.last_message_id), false);
        end if;
      end if;

      tick_status := case when overlapping and s.overlap_policy = 'skip' then 'skipped'
        when s.queue is null then 'pending' else 'published' end;
      insert into schedule_ticks (schedule_id, scheduled_at, fired_at, kind, status, reason, due_at, metadata)
      values (s.id, slot, fired, tick_kind, tick_status, case when tick_status = 'skipped' then 'overlap' end,
        case when not (overlapping and s.overlap_policy = 'queue') then due end,
        case when tick_status = 'pending' then s.metadata end)
      on conflict do nothing returning id into tick_id;
      continue when not found or tick_status = 'skipped';
      added := added + 1;

      if s.queue is not null then
        insert into queue_messages (queue, due_at, bytes, payload, headers)
        values (s.queue, due, coalesce(octet_length(s.payload::text), 4), coalesce(s.payload, 'null'), json_build_object(
          'x-millrace-schedule', s.id,
          'x-millrace-scheduled-at', to_char(slot at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')))
        returning id into s.last_message_id;
      elsif overlapping and s.overlap_policy = 'cancel' then
        update schedule_ticks set status = 'cancelled', reason = 'overlap', lease_until = null, fence = fence + 1
        where id <> tick_id and ctid = any (array(
          select t.ctid from schedule_ticks t where t.schedule_id = s.id and t.status = 'pending' order by t.due_at for update));
        perform pg_notify(channel('cancelled', s.id), ''), pg_notify(channel('cancelled', ''), '');
      end if;
    end loop;

    continue when added = added_before;
    if s.queue is null then
      if s.overlap_policy = 'queue' then
        perform schedule_promote(s.id, s.overlap_policy);
      end if;
      perform pg_notify(channel('ticks', s.id), '');
    else
      update schedules set last_message_id = s.last_message_id where id = s.id;
      perform pg_notify(channel('queue', s.queue), '');
    end if;
  end loop;
  if added > 0 then
    perform pg_notify(channel('ticks', ''), '');
  end if;
  return added;
end
$$;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE millrace.schedules (
    id text NOT NULL,
    name text NOT NULL,
    cron text,
    timezone text NOT NULL,
    interval_ms bigint,
    start_at timestamp with time zone,
    end_at timestamp with time zone,
    defined_at timestamp with time zone NOT NULL,
    max_catch_up integer,
    overlap_policy text NOT NULL,
    jitter_ms bigint NOT NULL,
    metadata json,
    queue text,
    payload json,
    last_message_id bigint,
    paused boolean DEFAULT false NOT NULL,
    next_at timestamp with time zone,
    error text
);

CREATE FUNCTION millrace.schedule_guard(s millrace.schedules) RETURNS text
    LANGUAGE sql STABLE
    AS $$
  select concat(extract(epoch from s.defined_at), '/', extract(epoch from s.next_at), '/', s.cron, s.timezone, s.interval_ms,
    '/', extract(epoch from s.end_at))
$$;

CREATE FUNCTION millrace.schedule_json(s millrace.schedules, whole boolean) RETURNS json
    LANGUAGE plpgsql STABLE
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
begin
  return json_build_object(
    'id', s.id, 'name', s.name, 'cron', s.cron, 'timezone', s.timezone, 'intervalMs', s.interval_ms,
    'startAt', floor(extract(epoch from s.start_at) * 1000), 'endAt', floor(extract(epoch from s.end_at) * 1000),
    'definedAt', floor(extract(epoch from s.defined_at) * 1000),
    'nextAt', case when s.next_at is not null then floor(extract(epoch from greatest(s.next_at, '0001-01-01 UTC')) * 1000) end,
    'maxCatchUp', s.max_catch_up, 'overlapPolicy', s.overlap_policy, 'jitterMs', s.jitter_ms, 'queue', s.queue,
    'metadata', case when whole then s.metadata::text end, 'payload', case when whole then s.payload::text end,
    'paused', s.paused, 'error', s.error, 'guard', schedule_guard(s));
end
$$;

CREATE FUNCTION millrace.schedule_lead(candidate text, lease_ms double precision, lock_key bigint) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    AS $$
declare
  asked_at constant timestamptz := statement_timestamp();
  leader schedule_leader;
begin
  select * into leader from schedule_leader;
  if leader.holder is null or leader.holder = candidate or leader.lease_until <= asked_at then
    perform pg_advisory_xact_lock(lock_key);
    insert into schedule_leader as l (id, holder, since, lease_until)
    values (true, candidate, asked_at, asked_at + lease_ms * interval '1 millisecond')
    on conflict (id) do update
    set holder = candidate, lease_until = excluded.lease_until,

      since = case when (l.holder = candidate and l.lease_until > asked_at)
        or (l.holder is null and l.lease_until > asked_at - interval '250 milliseconds') then l.since else asked_at end
    where l.holder is null or l.holder = candidate or l.lease_until <= asked_at;
    select * into leader from schedule_leader;
  end if;
  return json_build_object(
    'since', case when leader.holder = candidate then floor(extract(epoch from leader.since) * 1000) end,
    'freeInMs', extract(epoch from leader.lease_until - asked_at) * 1000);
end
$$;

CREATE FUNCTION millrace.schedule_promote(schedule text, policy text) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  head record;
  promoted boolean := false;
begin
  loop
    if policy = 'queue' then
      select t.ctid as place, t.due_at into head from schedule_ticks t
      where t.schedule_id = schedule and t.status = 'pending' order by t.due_at, t.id limit 1;
    else
      select t.ctid as place, t.due_at into head from schedule_ticks t
      where t.schedule_id = schedule and t.status = 'pending' order by t.due_at desc, t.id desc limit 1;
    end if;
    exit when not found or head.due_at is not null;
    update schedule_ticks set due_at = statement_timestamp() where ctid = head.place;
    promoted := true;
  end loop;
  return promoted;
end
$$;

CREATE FUNCTION millrace.schedule_prune(retention_ms double precision, wanted integer) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  deleted integer;
  unconsumed text[];
  s record;
begin
  with gone as (
    delete from schedule_ticks where ctid = any (array(
      select t.ctid from schedule_ticks t
      where t.fired_at < statement_timestamp() - retention_ms * interval '1 millisecond'
        and (t.lease_until is null or t.lease_until <= statement_timestamp())
      order by t.fired_at limit wanted for update skip locked))
    returning schedule_id, status)
  select count(*), coalesce(array_agg(schedule_id) filter (where status = 'pending'), '{}') into deleted, unconsumed from gone;

  for s in select id, overlap_policy from schedules where id = any (unconsumed) order by id for update loop
    perform schedule_promote(s.id, s.overlap_policy);
  end loop;
  return json_build_object('deleted', deleted, 'unconsumed', cardinality(unconsumed));
end
$$;

CREATE FUNCTION millrace.schedule_remove(schedule text) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
begin
  delete from schedules where id = schedule;
  if not found then
    return false;
  end if;
  delete from schedule_ticks where schedule_id = schedule;
  perform pg_notify(channel('cancelled', schedule), ''), pg_notify(channel('cancelled', ''), '');
  return true;
end
$$;

CREATE FUNCTION millrace.schedule_settle(changes json) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  ms constant interval := interval '1 millisecond';
  c record;
  schedule text;
  policy text;
  verdicts text[] := '{}';
  freed boolean := false;
begin

  foreach schedule in array (
    select array_agg(distinct x."scheduleId") from json_to_recordset(changes) as x ("scheduleId" text))
  loop
    perform from schedules where id = schedule for update;
  end loop;

  for c in select * from json_to_recordset(changes)
    as ("scheduleId" text, id bigint, fence integer, action text, attempt integer, ms float8, error text)
  loop
    update schedule_ticks t
    set attempt = c.attempt,
      status = case c.action when 'ack' then 'completed' when 'bury' then 'failed' else t.status end,
      lease_until = case when c.action = 'hold' then statement_timestamp() + c.ms * ms end,
      due_at = case when c.action = 'retry' then statement_timestamp() + c.ms * ms else t.due_at end,
      failed_attempt = case when c.action in ('retry', 'bury') then c.attempt else t.failed_attempt end,
      last_error = coalesce(c.error, t.last_error)
    where t.schedule_id = c."scheduleId" and t.id = c.id and t.fence = c.fence and t.lease_until is not null;
    verdicts := verdicts || case when found then 'applied' else 'lost' end;
    continue when not found or c.action = 'hold';

    select overlap_policy into policy from schedules where id = c."scheduleId";
    if c.action in ('release', 'retry') or schedule_promote(c."scheduleId", policy) then
      freed := true;
      perform pg_notify(channel('ticks', c."scheduleId"), ''), pg_notify(channel('ticks', ''), '');
    end if;
  end loop;
  return json_build_object('verdicts', verdicts, 'freed', freed);
end
$$;

CREATE FUNCTION millrace.step_claim(args json) RETURNS SETOF text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  space constant text := args ->> 'namespace';
  queues constant text[] := array(select json_array_elements_text(args -> 'queues'));
  worker constant text := args ->> 'worker';
  wanted integer := args ->> 'wanted';
  start constant text := args ->> 'after';
  served text := start;
  has_wrapped boolean := false;
  workflows text[] := '{}';
  share integer;
  places tid[];
  last_ids bigint[] := '{}';
  taken bigint;
  levels integer[] := '{}';
  level integer;
  place tid;
begin
  if args ->> 'fairness' = 'strict-priority' then
    foreach place in array array(
      select t.place from unnest(queues) q (name), lateral (
        select ctid as place, priority, id from step_tasks
        where namespace = space and queue = q.name and status = 1 and id > 0
        order by priority desc, id limit wanted for update skip locked) t
      order by t.priority desc, t.id limit wanted)
    loop
      return next step_take(place, worker, null);
    end loop;

  elsif args ->> 'fairness' = 'round-robin' then

    while wanted > 0 loop
      select t.place, t.workflow_id into place, served from unnest(queues) q (name), lateral (
        select ctid as place, workflow_id, priority, id from step_tasks
        where namespace = space and queue = q.name and status = 1 and attempt >= 0 and workflow_id > served
        order by workflow_id, priority desc, id limit 1 for update skip locked) t
      order by t.workflow_id, t.priority desc, t.id limit 1;
      if found and not (has_wrapped and served > start) then
        return next step_take(place, worker, null);
        wanted := wanted - 1;
        workflows := workflows || served;
      else
        exit when has_wrapped or start = '';
        served := '';
        has_wrapped := true;
      end if;
    end loop;

    while wanted > 0 and cardinality(workflows) > 0 loop
      share := ceil(wanted::numeric / cardinality(workflows));
      select coalesce((array_agg(n.place order by n.lap, w.turn))[:wanted], '{}'),
        array_agg(w.name order by w.turn) filter (where n.lap = share)
      into places, workflows
      from unnest(workflows) with ordinality w (name, turn), lateral (
        select t.place, row_number() over (order by t.priority desc, t.id) as lap from unnest(queues) q (name), lateral (
          select ctid as place, priority, id from step_tasks
          where namespace = space and queue = q.name and status = 1 and attempt >= 0 and workflow_id = w.name
          order by priority desc, id limit share for update skip locked) t
        order by lap limit share) n;
      foreach place in array places loop
        return next step_take(place, worker, null);
      end loop;
      wanted := wanted - cardinality(places);
    end loop;

  else
    loop
      select max(t.priority) into level from unnest(queues) q (name), lateral (
        select priority from step_tasks
        where namespace = space and queue = q.name and status = 1 and id > 0 and priority < coalesce(level, 32767)
        order by priority desc limit 1) t;
      exit when level is null;
      levels := levels || level;
    end loop;
    while wanted > 0 and cardinality(levels) > 0 loop

      select l into level from unnest(levels) l order by -ln(1 - random()) / greatest(l, 1) limit 1;
      select t.place, t.id into place, taken from unnest(queues) q (name), lateral (
        select ctid as place, id from step_tasks
        where namespace = space and queue = q.name and status = 1 and id > 0 and priority = level
          and id > coalesce(last_ids[level], 0)
        order by id limit 1 for update skip locked) t
      order by t.id limit 1;
      if found then
        return next step_take(place, worker, null);
        wanted := wanted - 1;
        last_ids[level] := taken;
      else
        levels := array_remove(levels, level);
      end if;
    end loop;
  end if;
end
$$;

CREATE FUNCTION millrace.step_lease(args json) RETURNS SETOF text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION millrace.step_prune(space text, retention_ms double precision, wanted integer) RETURNS integer
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  deleted integer;
begin
  delete from step_tasks where ctid = any (array(
    select ctid from step_tasks
    where namespace = space and finished_at < statement_timestamp() - retention_ms * interval '1 millisecond'
    order by finished_at limit wanted for update skip locked));
  get diagnostics deleted = row_count;
  return deleted;
end
$$;

CREATE FUNCTION millrace.step_settle(writes json) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $_$
declare
  w record;
  task step_tasks;
  verdicts text[] := '{}';
begin

  for w in select * from rows from (json_to_recordset(writes) as (
    id bigint, action text, namespace text, worker text, fence integer, "claimedAttempt" integer, attempt integer,
    "leaseMs" float8, result text, error text, "durationMs" float8, "isFinal" boolean, "retryInMs" float8))
    with ordinality order by id, ordinality
  loop
    update step_tasks t
    set status = case w.action when 'release' then 1 when 'hold' then 2 when 'complete' then 4 else 5 end,
      attempt = coalesce(w.attempt, t.attempt),
      heartbeat_at = statement_timestamp(),
      lease_until = statement_timestamp() + w."leaseMs" * interval '1 millisecond',
      finished_at = case when w.action in ('complete', 'fail') then statement_timestamp() end,
      result = w.result::json, error = w.error, duration_ms = w."durationMs"

    where t.id = w.id and t.status + 0 = 2
      and (t.namespace, t.claimed_by, t.fence, t.attempt) is not distinct from
        (coalesce(w.namespace, t.namespace), coalesce(w.worker, t.claimed_by), coalesce(w.fence, t.fence), coalesce(w."claimedAttempt", t.attempt))
    returning * into task;
    verdicts[w.ordinality] := case when found then 'applied' else 'lost' end;
    continue when not found or task.definition is null;

    if task.status = 1 then
      perform pg_notify(channel('tasks', task.definition), '');
    elsif task.status >= 4 then
      execute format('select %I($1, $2, $3)', task.report_to) using task, coalesce(w."isFinal", false), w."retryInMs";
    end if;
  end loop;
  return array_to_json(verdicts);
end
$_$;

CREATE FUNCTION millrace.step_take(place tid, worker text, lease_ms double precision) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  task text;
begin
  update step_tasks t
  set status = 2, claimed_by = worker, heartbeat_at = statement_timestamp(), attempt = t.attempt + 1, fence = t.fence + 1,
    lease_until = statement_timestamp() + lease_ms * interval '1 millisecond'
  where t.ctid = place
  returning json_build_object(
    'id', t.id::text, 'fence', t.fence, 'attempt', t.attempt, 'workflowId', t.workflow_id, 'stepName', t.step_name,
    'queue', t.queue, 'priority', t.priority, 'createdAt', floor(extract(epoch from t.created_at) * 1000),
    'input', t.input::text, 'prevResults', t.prev_results::text, 'context', t.context::text)
  into strict task;
  return task;
end
$$;

CREATE FUNCTION millrace.wf_cancel(run text) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
begin

  if exists (select from "wf_runs" where id = run and cancel_requested and finished_at is null) then
    return true;
  end if;
  if not exists (select from "wf_runs" where id = run and finished_at is null) then
    return false;
  end if;
  perform "wf_wake"(run);
  update "wf_runs" set cancel_requested = true where id = run and finished_at is null;
  if not found then
    return false;
  end if;
  update "wf_runs" set status = 6, finished_at = statement_timestamp(), waiting_for = null, fence = fence + 1
  where id = run and lease_until is null and not needs_undo;
  if found then
    update "wf_attempts" set status = 6, finished_at = statement_timestamp() where run_id = run and status = 3;
  else
    perform pg_notify(channel('"wf_cancel"', ''), '');
  end if;
  return true;
end
$$;

CREATE FUNCTION millrace.wf_claim(args json) RETURNS SETOF text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION millrace.wf_prune(retention_ms double precision, wanted integer) RETURNS integer
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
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

CREATE TABLE millrace.step_tasks (
    id bigint NOT NULL,
    namespace text NOT NULL,
    queue text NOT NULL,
    workflow_id text NOT NULL,
    step_name text NOT NULL,
    priority smallint NOT NULL,
    status smallint DEFAULT 1 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    fence integer DEFAULT 0 NOT NULL,
    claimed_by text,
    heartbeat_at timestamp with time zone,
    lease_until timestamp with time zone,
    created_at timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
    finished_at timestamp with time zone,
    duration_ms double precision,
    definition text,
    report_to text,
    step_attempt integer,
    input json,
    prev_results json,
    context json,
    result json,
    error text
);

CREATE FUNCTION millrace.wf_report(task millrace.step_tasks, final boolean, retry_ms double precision) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
begin
  perform "wf_wake"(task.workflow_id);
  update "wf_attempts"
  set status = task.status, result = task.result, error = task.error, is_final = final, finished_at = task.finished_at,
    retry_at = task.finished_at + retry_ms * interval '1 millisecond'
  where run_id = task.workflow_id and step = task.step_name and attempt = task.step_attempt and task_id = task.id;
end
$$;

CREATE FUNCTION millrace.wf_retry(run text, as_child boolean) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  undone text[];
begin
  update "wf_runs"
  set status = 1, due_at = statement_timestamp(), finished_at = null, error = null, cancel_requested = false,
    attempt = 0, fence = fence + 1
  where id = run and (status = 5 or (as_child and status = 6));
  if not found then
    return false;
  end if;
  undone := array(
    select left(step, -length('[undo]')) from "wf_attempts"
    where run_id = run and status = 4 and not superseded and step like '%[undo]');
  update "wf_attempts"
  set superseded = true, status = case status when 3 then 6 else status end, finished_at = coalesce(finished_at, statement_timestamp())
  where run_id = run and not superseded and (status not in (4, 7) or step like '%[undo]' or step || '' = any (undone));
  perform "wf_wake"(run);
  return true;
end
$$;

CREATE FUNCTION millrace.wf_save(writes json) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
declare
  saved_at constant timestamptz := statement_timestamp();
  ms constant interval := interval '1 millisecond';
  w record;
  run record;
  task bigint;
  verdicts integer[] := '{}';
begin
  for w in select * from json_to_recordset(writes) as (
    id text, fence integer, wake boolean, "leaseMs" float8, "runAttempt" integer, status smallint, "dueInMs" float8,
    "waitingFor" text, result text, error text, "needsUndo" boolean, quiet boolean,
    step text, attempt integer, "stepStatus" smallint, "stepResult" text, "stepError" text, "durationMs" float8,
    "isFinal" boolean, "retryInMs" float8, "retryAtMs" float8, task json, "retryChild" text)
  loop
    if w.wake then
      perform "wf_wake"(w.id);
      verdicts := verdicts || 1;
      continue;
    end if;

    update "wf_runs" r
    set lease_until = case when r.lease_until is not null then saved_at + w."leaseMs" * ms end,
      attempt = coalesce(w."runAttempt", case when w.step is null and w.status is null then r.attempt else 0 end),
      status = case when w.status = 4 and r.cancel_requested then 1 else coalesce(w.status, r.status) end,
      finished_at = coalesce(r.finished_at, case when w.status > 4 or (w.status = 4 and not r.cancel_requested) then saved_at end),
      due_at = case when w.status is null or w.status >= 4 then r.due_at
        when r.woken then saved_at else saved_at + w."dueInMs" * ms end,
      waiting_for = w."waitingFor",
      needs_undo = r.needs_undo or coalesce(w."needsUndo", false),
      result = case when r.cancel_requested then null else coalesce(w.result::json, r.result) end,
      error = coalesce(w.error, r.error)
    where r.id = w.id and r.fence = w.fence
    returning r.name, r.status, r.cancel_requested into run;
    verdicts := verdicts || case when not found then 0 when run.cancel_requested then 2 else 1 end;
    continue when not found;

    if w.step is not null then
      insert into "wf_attempts" as a (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, result, error)
      values (w.id, w.step, w.attempt, w."stepStatus", saved_at - coalesce(w."durationMs", 0) * ms,
        case when w."stepStatus" <> 3 then saved_at end,
        coalesce(timestamptz 'epoch' + w."retryAtMs" * ms, saved_at + w."retryInMs" * ms),
        coalesce(w."isFinal", false), w."stepResult"::json, w."stepError")
      on conflict (run_id, step, attempt) do update
      set status = excluded.status, finished_at = excluded.finished_at, retry_at = excluded.retry_at,
        is_final = excluded.is_final, result = excluded.result, error = excluded.error
      where a.status = 3 and excluded.status <> 3;

      if found and w."retryChild" is not null then
        perform "wf_retry"(id, true) from "wf_runs" where id = w."retryChild" and parent_id = w.id;
      elsif found and w.task is not null then
        insert into step_tasks (namespace, workflow_id, step_name, step_attempt, queue, priority, definition, report_to,
          input, prev_results, context)
        select t.namespace, w.id, w.step, w.attempt, t.queue, t.priority, t.definition, trim('"' from '"wf_report"'),
          t.input::json, t."prevResults"::json, t.context::json
        from json_to_record(w.task)
          t (namespace text, queue text, priority smallint, definition text, input text, "prevResults" text, context text)
        returning id into task;
        update "wf_attempts" set task_id = task where run_id = w.id and step = w.step and attempt = w.attempt;
        perform pg_notify(channel('tasks', w.task ->> 'definition'), '');
      end if;
    end if;

    if w.status is not null and run.status < 4 then
      perform pg_notify(channel('"wf_runs"', run.name), '');
    end if;
    if w.status is not null and w.quiet is not true then
      perform pg_notify(channel('"wf_run"', w.id), '');
    end if;
  end loop;
  return array_to_json(verdicts);
end
$$;

CREATE FUNCTION millrace.wf_signal(run text, signal text, value json) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION millrace.wf_wake(run text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'millrace', 'pg_temp'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_sort TO 'off'
    SET cpu_index_tuple_cost TO '1000'
    SET random_page_cost TO '1'
    SET jit TO 'off'
    AS $$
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

CREATE TABLE millrace.change_channels (
    channel text NOT NULL,
    head bigint NOT NULL,
    pruned_through bigint NOT NULL,
    pruned_until timestamp with time zone
);

CREATE TABLE millrace.change_consumers (
    channel text NOT NULL,
    name text NOT NULL,
    "position" bigint NOT NULL,
    fence bigint NOT NULL,
    lease_until timestamp with time zone
);

CREATE TABLE millrace.change_inbox (
    channel text NOT NULL,
    id bigint NOT NULL,
    op text NOT NULL,
    at timestamp with time zone NOT NULL,
    "row" json,
    old json
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='10000', vacuum_truncate='false');

ALTER TABLE millrace.change_inbox ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME millrace.change_inbox_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE millrace.change_log (
    channel text NOT NULL,
    "position" bigint NOT NULL,
    logged_at timestamp with time zone NOT NULL,
    op text NOT NULL,
    at timestamp with time zone NOT NULL,
    "row" json,
    old json
);

CREATE TABLE millrace.millrace_migrations (
    scope text NOT NULL,
    name text NOT NULL,
    breaking boolean NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE TABLE millrace.queue_archive (
    queue text NOT NULL,
    id bigint NOT NULL,
    enqueued_at timestamp with time zone NOT NULL,
    archived_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    attempt integer NOT NULL,
    priority integer NOT NULL,
    order_key text,
    payload json NOT NULL,
    headers json
);

CREATE TABLE millrace.queue_bindings (
    queue text NOT NULL,
    pattern text NOT NULL,
    regex text NOT NULL
);

CREATE TABLE millrace.queue_completions (
    id bigint NOT NULL,
    count bigint NOT NULL,
    at timestamp with time zone DEFAULT now() NOT NULL,
    queue text NOT NULL
);

ALTER TABLE millrace.queue_completions ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME millrace.queue_completions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE millrace.queue_keys (
    queue text NOT NULL,
    kind text NOT NULL,
    key text NOT NULL,
    message_ids bigint[] NOT NULL,
    payload_hash bytea,
    expires_at timestamp with time zone
);

CREATE TABLE millrace.queue_messages (
    id bigint NOT NULL,
    due_at timestamp with time zone NOT NULL,
    enqueued_at timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
    lease_until timestamp with time zone,
    dead_at timestamp with time zone,
    fence integer DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    failed_attempt integer DEFAULT 0 NOT NULL,
    priority integer DEFAULT 0 NOT NULL,
    bytes integer NOT NULL,
    queue text NOT NULL,
    payload json NOT NULL,
    headers json,
    last_error text,
    order_key text,
    holds_key boolean DEFAULT false NOT NULL,
    parked_due_at timestamp with time zone
)
WITH (fillfactor='45', autovacuum_vacuum_scale_factor='0.05');

ALTER TABLE millrace.queue_messages ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME millrace.queue_messages_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE millrace.queues (
    name text NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    concurrency_limit integer,
    rate_max integer,
    rate_per_ms double precision,
    running bigint[] DEFAULT '{}'::bigint[] NOT NULL,
    started_counts integer[] DEFAULT '{}'::integer[] NOT NULL,
    started_until timestamp with time zone[] DEFAULT '{}'::timestamp with time zone[] NOT NULL
);

CREATE TABLE millrace.schedule_leader (
    id boolean NOT NULL,
    holder text,
    since timestamp with time zone NOT NULL,
    lease_until timestamp with time zone NOT NULL
);

CREATE TABLE millrace.schedule_ticks (
    schedule_id text NOT NULL,
    id bigint NOT NULL,
    scheduled_at timestamp with time zone NOT NULL,
    fired_at timestamp with time zone NOT NULL,
    kind text NOT NULL,
    status text NOT NULL,
    reason text,
    skipped_until timestamp with time zone,
    due_at timestamp with time zone,
    lease_until timestamp with time zone,
    fence integer DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    failed_attempt integer DEFAULT 0 NOT NULL,
    last_error text,
    metadata json
);

ALTER TABLE millrace.schedule_ticks ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME millrace.schedule_ticks_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

ALTER TABLE millrace.step_tasks ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME millrace.step_tasks_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE millrace.wf_attempts (
    run_id text NOT NULL,
    step text NOT NULL,
    attempt integer NOT NULL,
    status smallint NOT NULL,
    started_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    retry_at timestamp with time zone,
    is_final boolean NOT NULL,
    superseded boolean DEFAULT false NOT NULL,
    task_id bigint,
    result json,
    error text
);

CREATE TABLE millrace.wf_locks (
    run_id text NOT NULL
);

CREATE TABLE millrace.wf_runs (
    id text NOT NULL,
    name text NOT NULL,
    version integer NOT NULL,
    parent_id text,
    status smallint NOT NULL,
    due_at timestamp with time zone,
    waiting_for text,
    woken boolean DEFAULT false NOT NULL,
    cancel_requested boolean DEFAULT false NOT NULL,
    needs_undo boolean DEFAULT false NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    fence integer DEFAULT 0 NOT NULL,
    lease_until timestamp with time zone,
    owner text,
    created_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    trace json,
    input json,
    result json,
    error text
)
WITH (fillfactor='70');

CREATE TABLE millrace.wf_signals (
    run_id text NOT NULL,
    name text NOT NULL,
    sent_at timestamp with time zone NOT NULL,
    value json
);

CREATE TABLE millrace.wf_statuses (
    id smallint NOT NULL,
    name text NOT NULL
);

CREATE TABLE public.items (
    id integer NOT NULL,
    name text NOT NULL
);

INSERT INTO millrace.change_channels (channel, head, pruned_through, pruned_until) VALUES ('items', 3, 0, NULL);

INSERT INTO millrace.change_consumers (channel, name, "position", fence, lease_until) VALUES ('items', 'search', 2, 1797851557158504, NULL);

INSERT INTO millrace.change_inbox (channel, id, op, at, "row", old) OVERRIDING SYSTEM VALUE VALUES ('items', 4, 'update', '2025-01-01 11:12:37.168848+00', '{"id":3,"name":"cog"}', '{"id":3,"name":"gear"}');
INSERT INTO millrace.change_inbox (channel, id, op, at, "row", old) OVERRIDING SYSTEM VALUE VALUES ('items', 5, 'delete', '2025-01-01 11:12:37.170813+00', '{"id":1,"name":"bolt"}', NULL);

INSERT INTO millrace.change_log (channel, "position", logged_at, op, at, "row", old) VALUES ('items', 1, '2025-01-01 11:12:37.160879+00', 'insert', '2025-01-01 11:12:37.153476+00', '{"id":1,"name":"bolt"}', NULL);
INSERT INTO millrace.change_log (channel, "position", logged_at, op, at, "row", old) VALUES ('items', 2, '2025-01-01 11:12:37.160879+00', 'insert', '2025-01-01 11:12:37.153476+00', '{"id":2,"name":"nut"}', NULL);
INSERT INTO millrace.change_log (channel, "position", logged_at, op, at, "row", old) VALUES ('items', 3, '2025-01-01 11:12:37.160879+00', 'insert', '2025-01-01 11:12:37.153476+00', '{"id":3,"name":"gear"}', NULL);

INSERT INTO millrace.millrace_migrations (scope, name, breaking, applied_at) VALUES ('', '0000_queue', false, '2025-01-01 11:12:36.659745+00');
INSERT INTO millrace.millrace_migrations (scope, name, breaking, applied_at) VALUES ('', '0001_scheduler', false, '2025-01-01 11:12:36.659745+00');
INSERT INTO millrace.millrace_migrations (scope, name, breaking, applied_at) VALUES ('', '0002_changes', false, '2025-01-01 11:12:36.659745+00');
INSERT INTO millrace.millrace_migrations (scope, name, breaking, applied_at) VALUES ('', '0003_steps', false, '2025-01-01 11:12:36.659745+00');
INSERT INTO millrace.millrace_migrations (scope, name, breaking, applied_at) VALUES ('wf_', '0004_workflow', false, '2025-01-01 11:12:36.659745+00');

INSERT INTO millrace.queue_archive (queue, id, enqueued_at, archived_at, expires_at, attempt, priority, order_key, payload, headers) VALUES ('emails', 1, '2025-01-01 11:12:36.873625+00', '2025-01-01 11:12:36.898171+00', '2526-08-22 11:12:36.898171+00', 1, 0, NULL, '"archived"', '{"state":"archived"}');

INSERT INTO millrace.queue_bindings (queue, pattern, regex) VALUES ('ledger', 'orders.#', '^orders[.]([^.]+[.])*$');

INSERT INTO millrace.queue_completions (id, count, at, queue) OVERRIDING SYSTEM VALUE VALUES (1, 1, '2025-01-01 11:12:36.896344+00', 'emails');
INSERT INTO millrace.queue_completions (id, count, at, queue) OVERRIDING SYSTEM VALUE VALUES (2, 1, '2025-01-01 11:12:36.983364+00', 'ledger');

INSERT INTO millrace.queue_keys (queue, kind, key, message_ids, payload_hash, expires_at) VALUES ('emails', 'idempotency', 'once', '{7}', '\xda85ff14508ad297e0e13bdea88206b6603d947e37ab7858f4f66bbd6ca99979', '2526-08-22 11:12:36.936533+00');
INSERT INTO millrace.queue_keys (queue, kind, key, message_ids, payload_hash, expires_at) VALUES ('emails', 'debounce', 'typing', '{8}', NULL, '2025-01-02 12:12:36.946345+00');
INSERT INTO millrace.queue_keys (queue, kind, key, message_ids, payload_hash, expires_at) VALUES ('emails', 'throttle', 'alarm', '{9}', NULL, '2025-01-01 12:12:36.950394+00');

INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (3, '2025-01-01 12:12:36.922712+00', '2025-01-01 11:12:36.913535+00', NULL, NULL, 1, 1, 1, 0, 30, 'emails', '"retrying"', '{"state":"retrying"}', 'Error: Mailbox busy', NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (5, '2025-01-01 11:12:36.933928+00', '2025-01-01 11:12:36.933928+00', NULL, NULL, 0, 0, 0, 5, 65, 'emails', '"pending"', '{"state":"pending","x-millrace-terms":{"maxAttempts":2}}', NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (6, '2025-01-01 12:12:36.934827+00', '2025-01-01 11:12:36.934827+00', NULL, NULL, 0, 0, 0, 0, 28, 'emails', '"delayed"', '{"state":"delayed"}', NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (7, '2025-01-01 11:12:36.936533+00', '2025-01-01 11:12:36.936533+00', NULL, NULL, 0, 0, 0, 0, 34, 'emails', '{"text":"naïve 🌊 \u0000 \\ ''"}', NULL, NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (8, '2025-01-01 12:12:36.946345+00', '2025-01-01 11:12:36.946345+00', NULL, NULL, 0, 0, 0, 0, 11, 'emails', '"debounced"', NULL, NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (9, '2025-01-01 11:12:36.950394+00', '2025-01-01 11:12:36.950394+00', NULL, NULL, 0, 0, 0, 0, 11, 'emails', '"throttled"', NULL, NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (14, '2025-01-01 11:12:36.986433+00', '2025-01-01 11:12:36.986433+00', NULL, NULL, 0, 0, 0, 0, 60, 'ledger', '"routed"', '{"x-millrace-terms":{"routingKey":"orders.created"}}', NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (15, '2025-01-01 11:12:37.048285+00', '2025-01-01 11:12:37.048285+00', NULL, NULL, 0, 0, 0, 0, 18, 'cleanup', '{"task":"cleanup"}', '{"x-millrace-schedule" : "published", "x-millrace-scheduled-at" : "2026-12-21T11:12:37.048Z"}', NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (4, '2025-01-01 11:12:36.923791+00', '2025-01-01 11:12:36.923791+00', '2025-01-01 11:22:36.926871+00', NULL, 1, 1, 0, 0, 26, 'emails', '"leased"', '{"state":"leased"}', NULL, NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (10, '2025-01-01 11:12:36.955746+00', '2025-01-01 11:12:36.955746+00', '2025-01-01 11:22:36.962474+00', NULL, 1, 1, 0, 0, 4, 'ledger', '"a1"', NULL, NULL, 'a', true, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (2, '2025-01-01 11:12:36.902868+00', '2025-01-01 11:12:36.902868+00', NULL, '2025-01-01 11:12:36.909233+00', 1, 1, 1, 0, 22, 'emails', '"dead"', '{"state":"dead"}', 'Error: No such address', NULL, false, NULL);
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (11, 'infinity', '2025-01-01 11:12:36.956866+00', NULL, NULL, 0, 0, 0, 0, 4, 'ledger', '"a2"', NULL, NULL, 'a', false, '2025-01-01 11:12:36.956866+00');
INSERT INTO millrace.queue_messages (id, due_at, enqueued_at, lease_until, dead_at, fence, attempt, failed_attempt, priority, bytes, queue, payload, headers, last_error, order_key, holds_key, parked_due_at) OVERRIDING SYSTEM VALUE VALUES (12, 'infinity', '2025-01-01 11:12:36.957732+00', NULL, NULL, 0, 0, 0, 0, 4, 'ledger', '"a3"', NULL, NULL, 'a', false, '2025-01-01 11:12:36.957732+00');

INSERT INTO millrace.queues (name, paused, concurrency_limit, rate_max, rate_per_ms, running, started_counts, started_until) VALUES ('cleanup', false, NULL, NULL, NULL, '{}', '{}', '{}');
INSERT INTO millrace.queues (name, paused, concurrency_limit, rate_max, rate_per_ms, running, started_counts, started_until) VALUES ('emails', true, NULL, NULL, NULL, '{}', '{}', '{}');
INSERT INTO millrace.queues (name, paused, concurrency_limit, rate_max, rate_per_ms, running, started_counts, started_until) VALUES ('ledger', false, 3, 100, 3600000, '{13,10}', '{2}', '{"2025-01-01 12:13:12+00"}');

INSERT INTO millrace.schedule_leader (id, holder, since, lease_until) VALUES (true, 'ebcffad0-8359-4f28-b230-60ed15bd7f8f', '2025-01-01 11:12:37.067703+00', '2025-01-01 11:12:40.121441+00');

INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('queue', 4, '2025-01-01 11:12:37.039+00', '2025-01-01 11:12:37.039073+00', 'manual', 'pending', NULL, NULL, NULL, NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('skip', 1, '2025-01-01 11:12:37.03+00', '2025-01-01 11:12:37.03034+00', 'manual', 'pending', NULL, NULL, '2025-01-01 11:12:37.03034+00', NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('skip', 2, '2025-01-01 11:12:37.033+00', '2025-01-01 11:12:37.033364+00', 'manual', 'skipped', 'overlap', NULL, '2025-01-01 11:12:37.033364+00', NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('queue', 3, '2025-01-01 11:12:37.037+00', '2025-01-01 11:12:37.037757+00', 'manual', 'pending', NULL, NULL, '2025-01-01 11:12:37.037757+00', NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('cancel', 6, '2025-01-01 11:12:37.043+00', '2025-01-01 11:12:37.043605+00', 'manual', 'pending', NULL, NULL, '2025-01-01 11:12:37.043605+00', NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('cancel', 5, '2025-01-01 11:12:37.042+00', '2025-01-01 11:12:37.042633+00', 'manual', 'cancelled', 'overlap', NULL, '2025-01-01 11:12:37.042633+00', NULL, 1, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('published', 7, '2025-01-01 11:12:37.048+00', '2025-01-01 11:12:37.048285+00', 'manual', 'published', NULL, NULL, '2025-01-01 11:12:37.048285+00', NULL, 0, 0, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('completed', 8, '2025-01-01 11:12:37.052+00', '2025-01-01 11:12:37.052346+00', 'manual', 'completed', NULL, NULL, '2025-01-01 11:12:37.052346+00', NULL, 1, 1, 0, NULL, NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('failed', 9, '2025-01-01 11:12:37.055+00', '2025-01-01 11:12:37.055348+00', 'manual', 'failed', NULL, NULL, '2025-01-01 11:12:37.055348+00', NULL, 1, 1, 1, 'Error: Printer jammed', NULL);
INSERT INTO millrace.schedule_ticks (schedule_id, id, scheduled_at, fired_at, kind, status, reason, skipped_until, due_at, lease_until, fence, attempt, failed_attempt, last_error, metadata) OVERRIDING SYSTEM VALUE VALUES ('running', 10, '2025-01-01 11:12:37.058+00', '2025-01-01 11:12:37.058438+00', 'manual', 'pending', NULL, NULL, '2025-01-01 11:12:37.058438+00', '2025-01-01 11:13:07.139028+00', 1, 1, 0, NULL, NULL);

INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('skip', 'skip', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.025+00', 1, 'skip', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.025+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('queue', 'queue', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.033+00', 1, 'queue', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.033+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('cancel', 'cancel', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.039+00', 1, 'cancel', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.039+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('published', 'published', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.044+00', 1, 'allow', 0, NULL, 'cleanup', '{"task":"cleanup"}', 15, true, '2025-01-01 12:12:37.044+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('completed', 'completed', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.049+00', 1, 'allow', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.049+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('failed', 'failed', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.052+00', 1, 'allow', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.052+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('running', 'running', NULL, 'UTC', 3600000, NULL, NULL, '2025-01-01 11:12:37.055+00', 1, 'allow', 0, NULL, NULL, NULL, NULL, true, '2025-01-01 12:12:37.055+00', NULL);
INSERT INTO millrace.schedules (id, name, cron, timezone, interval_ms, start_at, end_at, defined_at, max_catch_up, overlap_policy, jitter_ms, metadata, queue, payload, last_message_id, paused, next_at, error) VALUES ('nightly', 'nightly', '@daily', 'UTC', NULL, NULL, '2025-01-04 11:12:36.987+00', '2025-01-01 11:12:37.018+00', NULL, 'allow', 0, '{"report":1}', NULL, NULL, NULL, false, '2025-01-02 00:00:00+00', NULL);

INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (4, 'video', 'gpu', 'video-7', 'pending', 5, 1, 0, 0, NULL, NULL, NULL, '2025-01-01 11:12:37.187927+00', NULL, NULL, NULL, NULL, NULL, '{"stepName":"pending"}', NULL, NULL, NULL, NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (7, 'default', 'shipping', 'queued', 'ship', 5, 1, 0, 0, NULL, NULL, NULL, '2025-01-01 11:12:37.448102+00', NULL, NULL, 'wf_/1/delivery', 'wf_report', 1, '{"cents":100}', '{"reserve":{"cents":100}}', '{"prev":"{\"cents\":100}","path":"ship","workflow":"delivery","workflowId":"queued","attempt":1,"failures":0,"idempotencyKey":"queued/ship","unit":"ship"}', NULL, NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (3, 'video', 'gpu', 'video-7', 'running', 5, 2, 1, 1, 'gpu-1', '2025-01-01 11:12:37.187203+00', NULL, '2025-01-01 11:12:37.186712+00', NULL, NULL, NULL, NULL, NULL, '{"stepName":"running"}', NULL, NULL, NULL, NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (6, 'default', 'shipping', 'shipping', 'ship', 5, 2, 1, 1, 'app-1', '2025-01-01 11:12:37.425474+00', '2025-01-01 11:13:07.425474+00', '2025-01-01 11:12:37.403121+00', NULL, NULL, 'wf_/1/delivery', 'wf_report', 1, '{"cents":100}', '{"reserve":{"cents":100}}', '{"prev":"{\"cents\":100}","path":"ship","workflow":"delivery","workflowId":"shipping","attempt":1,"failures":0,"idempotencyKey":"shipping/ship","unit":"ship"}', NULL, NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (5, 'default', 'shipping', 'cancelled', 'ship', 5, 6, 0, 1, NULL, NULL, NULL, '2025-01-01 11:12:37.368757+00', '2025-01-01 11:12:37.396812+00', NULL, 'wf_/1/delivery', 'wf_report', 1, '{"cents":100}', '{"reserve":{"cents":100}}', '{"prev":"{\"cents\":100}","path":"ship","workflow":"delivery","workflowId":"cancelled","attempt":1,"failures":0,"idempotencyKey":"cancelled/ship","unit":"ship"}', NULL, NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (1, 'video', 'gpu', 'video-7', 'completed', 5, 4, 1, 1, 'gpu-1', '2025-01-01 11:12:37.182702+00', NULL, '2025-01-01 11:12:37.172864+00', '2025-01-01 11:12:37.182702+00', 5, NULL, NULL, NULL, '{"stepName":"completed"}', NULL, NULL, '{"frames":24}', NULL);
INSERT INTO millrace.step_tasks (id, namespace, queue, workflow_id, step_name, priority, status, attempt, fence, claimed_by, heartbeat_at, lease_until, created_at, finished_at, duration_ms, definition, report_to, step_attempt, input, prev_results, context, result, error) OVERRIDING SYSTEM VALUE VALUES (2, 'video', 'gpu', 'video-7', 'failed', 5, 5, 1, 1, 'gpu-1', '2025-01-01 11:12:37.186073+00', NULL, '2025-01-01 11:12:37.184499+00', '2025-01-01 11:12:37.186073+00', NULL, NULL, NULL, NULL, '{"stepName":"failed"}', NULL, NULL, NULL, 'Out of memory');

INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('parent', 'trial', 1, 3, '2025-01-01 11:12:37.313402+00', NULL, NULL, false, false, NULL, '{"cents":101}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('unapproved', 'approved', 1, 3, '2025-01-01 11:12:37.345853+00', NULL, NULL, false, false, NULL, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('shipping', 'ship', 1, 3, '2025-01-01 11:12:37.403063+00', NULL, NULL, false, false, 6, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('queued', 'ship', 1, 3, '2025-01-01 11:12:37.448045+00', NULL, NULL, false, false, 7, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('completed', 'reserve', 1, 4, '2025-01-01 11:12:37.196989+00', '2025-01-01 11:12:37.197388+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('completed', 'charge', 1, 4, '2025-01-01 11:12:37.200485+00', '2025-01-01 11:12:37.20061+00', NULL, false, false, NULL, '"charged 100"', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('failed', 'reserve', 1, 4, '2025-01-01 11:12:37.216156+00', '2025-01-01 11:12:37.21626+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('failed', 'charge', 1, 5, '2025-01-01 11:12:37.217397+00', '2025-01-01 11:12:37.217749+00', NULL, true, false, NULL, NULL, 'PermanentError: Card declined');
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('failed', 'reserve[undo]', 1, 4, '2025-01-01 11:12:37.219797+00', '2025-01-01 11:12:37.219866+00', NULL, false, false, NULL, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('running', 'reserve', 1, 4, '2025-01-01 11:12:37.242424+00', '2025-01-01 11:12:37.242507+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('undoing', 'reserve', 1, 4, '2025-01-01 11:12:37.247076+00', '2025-01-01 11:12:37.247142+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('undoing', 'charge', 1, 5, '2025-01-01 11:12:37.248037+00', '2025-01-01 11:12:37.24816+00', NULL, true, false, NULL, NULL, 'PermanentError: Card declined');
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('retrying', 'reserve', 1, 4, '2025-01-01 11:12:37.265178+00', '2025-01-01 11:12:37.265243+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('sleeping', 'reserve', 1, 4, '2025-01-01 11:12:37.290489+00', '2025-01-01 11:12:37.290661+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('parent', 'reserve', 1, 4, '2025-01-01 11:12:37.312041+00', '2025-01-01 11:12:37.312113+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('parent/trial', 'reserve', 1, 4, '2025-01-01 11:12:37.316804+00', '2025-01-01 11:12:37.316892+00', NULL, false, false, NULL, '{"cents":101}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('unapproved', 'reserve', 1, 4, '2025-01-01 11:12:37.343785+00', '2025-01-01 11:12:37.343893+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('cancelled', 'reserve', 1, 4, '2025-01-01 11:12:37.367668+00', '2025-01-01 11:12:37.367735+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('cancelled', 'ship', 1, 6, '2025-01-01 11:12:37.36854+00', '2025-01-01 11:12:37.397494+00', NULL, false, false, 5, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('cancelled', 'reserve[undo]', 1, 4, '2025-01-01 11:12:37.398253+00', '2025-01-01 11:12:37.398346+00', NULL, false, false, NULL, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('shipping', 'reserve', 1, 4, '2025-01-01 11:12:37.401827+00', '2025-01-01 11:12:37.401881+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('queued', 'reserve', 1, 4, '2025-01-01 11:12:37.447187+00', '2025-01-01 11:12:37.447251+00', NULL, false, false, NULL, '{"cents":100}', NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('sleeping', 'wait', 1, 3, '2025-01-01 11:12:37.292016+00', NULL, '2025-01-01 12:12:37.292016+00', false, false, NULL, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('parent/trial', 'wait', 1, 3, '2025-01-01 11:12:37.31757+00', NULL, '2025-01-01 12:12:37.31757+00', false, false, NULL, NULL, NULL);
INSERT INTO millrace.wf_attempts (run_id, step, attempt, status, started_at, finished_at, retry_at, is_final, superseded, task_id, result, error) VALUES ('retrying', 'charge', 1, 5, '2025-01-01 11:12:37.266286+00', '2025-01-01 11:12:37.266453+00', '2025-01-01 12:12:37.266453+00', false, false, NULL, NULL, 'Error: Gateway busy');

INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('completed', 'payment', 1, NULL, 4, '2025-01-01 11:12:37.192773+00', NULL, false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.192773+00', '2025-01-01 11:12:37.20061+00', NULL, '{"cents":100}', '"charged 100"', NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('cancelled', 'delivery', 1, NULL, 6, '2025-01-01 11:12:37.390752+00', NULL, false, true, true, 0, 2, NULL, 'app-1', '2025-01-01 11:12:37.366439+00', '2025-01-01 11:12:37.398907+00', NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('failed', 'payment', 1, NULL, 5, '2025-01-01 11:12:37.214913+00', NULL, false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.214913+00', '2025-01-01 11:12:37.220469+00', NULL, '{"cents":100,"declined":true}', NULL, 'Step "charge": PermanentError: Card declined');
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('shipping', 'delivery', 1, NULL, 3, NULL, 'ship', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.40089+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('queued', 'delivery', 1, NULL, 3, NULL, 'ship', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.445895+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('unapproved', 'approval', 1, NULL, 3, NULL, 'approved', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.341512+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('retrying', 'payment', 1, NULL, 3, '2025-01-01 12:12:37.267202+00', 'charge', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.264136+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('pending', 'payment', 1, NULL, 1, '2025-01-01 11:12:37.286842+00', NULL, false, false, false, 0, 0, NULL, NULL, '2025-01-01 11:12:37.286842+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('sleeping', 'trial', 1, NULL, 3, '2025-01-01 12:12:37.292732+00', 'wait', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.288925+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('parent/trial', 'trial', 1, 'parent', 3, '2025-01-01 12:12:37.31811+00', 'wait', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.315782+00', NULL, NULL, '{"cents":101}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('parent', 'bundle', 1, NULL, 3, '2025-01-01 12:12:37.318847+00', 'trial', false, false, true, 0, 1, NULL, 'app-1', '2025-01-01 11:12:37.311025+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('approved', 'approval', 1, NULL, 1, '2025-01-01 11:12:37.359997+00', NULL, true, false, false, 0, 0, NULL, NULL, '2025-01-01 11:12:37.359997+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('running', 'payment', 1, NULL, 2, '2025-01-01 11:12:37.236948+00', NULL, false, false, true, 0, 1, '2025-01-01 11:13:07.242507+00', 'app-1', '2025-01-01 11:12:37.236948+00', NULL, NULL, '{"cents":100}', NULL, NULL);
INSERT INTO millrace.wf_runs (id, name, version, parent_id, status, due_at, waiting_for, woken, cancel_requested, needs_undo, attempt, fence, lease_until, owner, created_at, finished_at, trace, input, result, error) VALUES ('undoing', 'payment', 1, NULL, 2, '2025-01-01 11:12:37.243488+00', NULL, false, false, true, 0, 1, '2025-01-01 11:13:07.248871+00', 'app-1', '2025-01-01 11:12:37.243488+00', NULL, NULL, '{"cents":100,"declined":true}', NULL, 'Step "charge": PermanentError: Card declined');

INSERT INTO millrace.wf_signals (run_id, name, sent_at, value) VALUES ('approved', 'approved', '2025-01-01 11:12:37.36414+00', '{"by":"finance"}');

INSERT INTO millrace.wf_statuses (id, name) VALUES (1, 'pending');
INSERT INTO millrace.wf_statuses (id, name) VALUES (2, 'running');
INSERT INTO millrace.wf_statuses (id, name) VALUES (3, 'waiting');
INSERT INTO millrace.wf_statuses (id, name) VALUES (4, 'completed');
INSERT INTO millrace.wf_statuses (id, name) VALUES (5, 'failed');
INSERT INTO millrace.wf_statuses (id, name) VALUES (6, 'cancelled');
INSERT INTO millrace.wf_statuses (id, name) VALUES (7, 'skipped');

INSERT INTO public.items (id, name) VALUES (2, 'nut');
INSERT INTO public.items (id, name) VALUES (3, 'cog');

SELECT pg_catalog.setval('millrace.change_inbox_id_seq', 5, true);

SELECT pg_catalog.setval('millrace.queue_completions_id_seq', 2, true);

SELECT pg_catalog.setval('millrace.queue_messages_id_seq', 15, true);

SELECT pg_catalog.setval('millrace.schedule_ticks_id_seq', 10, true);

SELECT pg_catalog.setval('millrace.step_tasks_id_seq', 7, true);

ALTER TABLE ONLY millrace.change_channels
    ADD CONSTRAINT change_channels_pkey PRIMARY KEY (channel);

ALTER TABLE ONLY millrace.change_consumers
    ADD CONSTRAINT change_consumers_pkey PRIMARY KEY (channel, name);

ALTER TABLE ONLY millrace.change_inbox
    ADD CONSTRAINT change_inbox_pkey PRIMARY KEY (channel, id);

ALTER TABLE ONLY millrace.change_log
    ADD CONSTRAINT change_log_pkey PRIMARY KEY (channel, "position");

ALTER TABLE ONLY millrace.millrace_migrations
    ADD CONSTRAINT millrace_migrations_pkey PRIMARY KEY (scope, name);

ALTER TABLE ONLY millrace.queue_archive
    ADD CONSTRAINT queue_archive_pkey PRIMARY KEY (queue, id);

ALTER TABLE ONLY millrace.queue_bindings
    ADD CONSTRAINT queue_bindings_pkey PRIMARY KEY (queue, pattern);

ALTER TABLE ONLY millrace.queue_completions
    ADD CONSTRAINT queue_completions_pkey PRIMARY KEY (queue, id);

ALTER TABLE ONLY millrace.queue_keys
    ADD CONSTRAINT queue_keys_pkey PRIMARY KEY (queue, kind, key);

ALTER TABLE ONLY millrace.queue_messages
    ADD CONSTRAINT queue_messages_pkey PRIMARY KEY (queue, id);

ALTER TABLE ONLY millrace.queues
    ADD CONSTRAINT queues_pkey PRIMARY KEY (name);

ALTER TABLE ONLY millrace.schedule_leader
    ADD CONSTRAINT schedule_leader_pkey PRIMARY KEY (id);

ALTER TABLE ONLY millrace.schedule_ticks
    ADD CONSTRAINT schedule_ticks_pkey PRIMARY KEY (schedule_id, id);

ALTER TABLE ONLY millrace.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (id);

ALTER TABLE ONLY millrace.step_tasks
    ADD CONSTRAINT step_tasks_pkey PRIMARY KEY (id);

ALTER TABLE ONLY millrace.wf_attempts
    ADD CONSTRAINT wf_attempts_pkey PRIMARY KEY (run_id, step, attempt);

ALTER TABLE ONLY millrace.wf_locks
    ADD CONSTRAINT wf_locks_pkey PRIMARY KEY (run_id);

ALTER TABLE ONLY millrace.wf_runs
    ADD CONSTRAINT wf_runs_pkey PRIMARY KEY (id);

ALTER TABLE ONLY millrace.wf_signals
    ADD CONSTRAINT wf_signals_pkey PRIMARY KEY (run_id, name);

ALTER TABLE ONLY millrace.wf_statuses
    ADD CONSTRAINT wf_statuses_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (id);

CREATE INDEX change_log_time ON millrace.change_log USING btree (channel, at, "position") WHERE ("position" > 0);

CREATE INDEX queue_archive_expiry ON millrace.queue_archive USING btree (queue, expires_at);

CREATE INDEX queue_keys_expiry ON millrace.queue_keys USING btree (queue, expires_at) WHERE (expires_at IS NOT NULL);

CREATE INDEX queue_messages_dead ON millrace.queue_messages USING btree (queue, id) WHERE (dead_at IS NOT NULL);

CREATE INDEX queue_messages_line ON millrace.queue_messages USING btree (queue, order_key, holds_key DESC, id) WHERE ((dead_at IS NULL) AND (order_key IS NOT NULL));

CREATE INDEX queue_messages_order ON millrace.queue_messages USING btree (queue, priority, due_at, id) WHERE (dead_at IS NULL);

CREATE INDEX schedule_ticks_age ON millrace.schedule_ticks USING btree (fired_at);

CREATE INDEX schedule_ticks_due ON millrace.schedule_ticks USING btree (due_at, id) WHERE ((status = 'pending'::text) AND (id > 0));

CREATE INDEX schedule_ticks_pending ON millrace.schedule_ticks USING btree (schedule_id, due_at, id) WHERE (status = 'pending'::text);

CREATE UNIQUE INDEX schedule_ticks_slot ON millrace.schedule_ticks USING btree (schedule_id, scheduled_at) WHERE ((kind <> 'manual'::text) AND (status <> 'skipped'::text));

CREATE INDEX schedules_due ON millrace.schedules USING btree (next_at) WHERE ((NOT paused) AND (error IS NULL));

CREATE INDEX step_tasks_by_definition ON millrace.step_tasks USING btree (definition, queue, priority DESC, id) WHERE ((status < 4) AND (definition IS NOT NULL));

CREATE INDEX step_tasks_by_priority ON millrace.step_tasks USING btree (namespace, queue, priority DESC, id) WHERE ((status = 1) AND (id > 0));

CREATE INDEX step_tasks_by_workflow ON millrace.step_tasks USING btree (namespace, queue, workflow_id, priority DESC, id) WHERE ((status = 1) AND (attempt >= 0));

CREATE INDEX step_tasks_finished ON millrace.step_tasks USING btree (namespace, finished_at) WHERE (finished_at IS NOT NULL);

CREATE INDEX step_tasks_running ON millrace.step_tasks USING btree (namespace) WHERE (status = 2);

CREATE INDEX wf_runs_children ON millrace.wf_runs USING btree (parent_id) WHERE (parent_id IS NOT NULL);

CREATE INDEX wf_runs_created ON millrace.wf_runs USING btree (created_at);

CREATE INDEX wf_runs_due ON millrace.wf_runs USING btree (name, version, due_at) WHERE (status < 4);

CREATE INDEX wf_runs_finished ON millrace.wf_runs USING btree (finished_at) WHERE ((status >= 4) AND (parent_id IS NULL));

CREATE INDEX wf_runs_unsuccessful ON millrace.wf_runs USING btree (created_at) WHERE (status > 4);

CREATE TRIGGER millrace_57cd819b8ef4d59178090d5ad0d37ea4_delete AFTER DELETE ON public.items REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION millrace.change_capture('items', 'millrace_57cd819b8ef4d59178090d5ad0d37ea4');

CREATE TRIGGER millrace_57cd819b8ef4d59178090d5ad0d37ea4_insert AFTER INSERT ON public.items REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION millrace.change_capture('items', 'millrace_57cd819b8ef4d59178090d5ad0d37ea4');

CREATE TRIGGER millrace_57cd819b8ef4d59178090d5ad0d37ea4_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION millrace.change_capture('items', 'millrace_57cd819b8ef4d59178090d5ad0d37ea4');

CREATE TRIGGER millrace_57cd819b8ef4d59178090d5ad0d37ea4_update AFTER UPDATE ON public.items REFERENCING OLD TABLE AS replaced NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION millrace.change_capture('items', 'millrace_57cd819b8ef4d59178090d5ad0d37ea4');

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE pgmq.a_events (
    msg_id bigint NOT NULL,
    read_ct integer DEFAULT 0 NOT NULL,
    enqueued_at timestamp with time zone DEFAULT now() NOT NULL,
    last_read_at timestamp with time zone,
    archived_at timestamp with time zone DEFAULT now() NOT NULL,
    vt timestamp with time zone NOT NULL,
    message jsonb,
    headers jsonb
);

CREATE TABLE pgmq.a_events_dlq (
    msg_id bigint NOT NULL,
    read_ct integer DEFAULT 0 NOT NULL,
    enqueued_at timestamp with time zone DEFAULT now() NOT NULL,
    last_read_at timestamp with time zone,
    archived_at timestamp with time zone DEFAULT now() NOT NULL,
    vt timestamp with time zone NOT NULL,
    message jsonb,
    headers jsonb
);

CREATE TABLE pgmq.millrace_completions (
    id bigint NOT NULL,
    count bigint NOT NULL,
    at timestamp with time zone DEFAULT now() NOT NULL,
    queue text NOT NULL
);

ALTER TABLE pgmq.millrace_completions ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgmq.millrace_completions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE pgmq.q_events (
    msg_id bigint NOT NULL,
    read_ct integer DEFAULT 0 NOT NULL,
    enqueued_at timestamp with time zone DEFAULT now() NOT NULL,
    last_read_at timestamp with time zone,
    vt timestamp with time zone NOT NULL,
    message jsonb,
    headers jsonb
);

CREATE TABLE pgmq.q_events_dlq (
    msg_id bigint NOT NULL,
    read_ct integer DEFAULT 0 NOT NULL,
    enqueued_at timestamp with time zone DEFAULT now() NOT NULL,
    last_read_at timestamp with time zone,
    vt timestamp with time zone NOT NULL,
    message jsonb,
    headers jsonb
);

ALTER TABLE pgmq.q_events_dlq ALTER COLUMN msg_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgmq.q_events_dlq_msg_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

ALTER TABLE pgmq.q_events ALTER COLUMN msg_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgmq.q_events_msg_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

INSERT INTO pgmq.a_events (msg_id, read_ct, enqueued_at, last_read_at, archived_at, vt, message, headers) VALUES (1, 1, '2025-01-01 11:12:36.810796+00', '2025-01-01 11:12:36.822906+00', '2025-01-01 11:12:36.828196+00', '2025-01-01 11:22:36.822908+00', '"archived"', '{"state": "archived"}');

INSERT INTO pgmq.millrace_completions (id, count, at, queue) OVERRIDING SYSTEM VALUE VALUES (1, 1, '2025-01-01 11:12:36.828196+00', 'events@1797851556.789834');

INSERT INTO pgmq.q_events (msg_id, read_ct, enqueued_at, last_read_at, vt, message, headers) OVERRIDING SYSTEM VALUE VALUES (3, 1, '2025-01-01 11:12:36.850868+00', '2025-01-01 11:12:36.856702+00', '2025-01-01 12:12:36.860713+00', '"retrying"', '{"state": "retrying", "x-millrace-failed-attempt": 1}');
INSERT INTO pgmq.q_events (msg_id, read_ct, enqueued_at, last_read_at, vt, message, headers) OVERRIDING SYSTEM VALUE VALUES (4, 1, '2025-01-01 11:12:36.86145+00', '2025-01-01 11:12:36.868139+00', '2025-01-01 11:22:36.86814+00', '"leased"', '{"state": "leased"}');
INSERT INTO pgmq.q_events (msg_id, read_ct, enqueued_at, last_read_at, vt, message, headers) OVERRIDING SYSTEM VALUE VALUES (5, 0, '2025-01-01 11:12:36.870668+00', NULL, '2025-01-01 11:12:36.870819+00', '"pending"', '{"state": "pending", "x-millrace-terms": {"maxAttempts": 2}}');
INSERT INTO pgmq.q_events (msg_id, read_ct, enqueued_at, last_read_at, vt, message, headers) OVERRIDING SYSTEM VALUE VALUES (6, 0, '2025-01-01 11:12:36.871549+00', NULL, '2025-01-01 12:12:36.871662+00', '"delayed"', '{"state": "delayed"}');

INSERT INTO pgmq.q_events_dlq (msg_id, read_ct, enqueued_at, last_read_at, vt, message, headers) OVERRIDING SYSTEM VALUE VALUES (1, 0, '2025-01-01 11:12:36.846801+00', NULL, '2025-01-01 11:12:36.848411+00', '"dead"', '{"state": "dead", "x-millrace-id": "2", "x-millrace-error": "Error: No such address", "x-millrace-queue": "events"}');

SELECT pg_catalog.setval('pgmq.millrace_completions_id_seq', 1, true);

SELECT pg_catalog.setval('pgmq.q_events_dlq_msg_id_seq', 1, true);

SELECT pg_catalog.setval('pgmq.q_events_msg_id_seq', 6, true);

ALTER TABLE ONLY pgmq.a_events_dlq
    ADD CONSTRAINT a_events_dlq_pkey PRIMARY KEY (msg_id);

ALTER TABLE ONLY pgmq.a_events
    ADD CONSTRAINT a_events_pkey PRIMARY KEY (msg_id);

ALTER TABLE ONLY pgmq.millrace_completions
    ADD CONSTRAINT millrace_completions_pkey PRIMARY KEY (queue, id);

ALTER TABLE ONLY pgmq.q_events_dlq
    ADD CONSTRAINT q_events_dlq_pkey PRIMARY KEY (msg_id);

ALTER TABLE ONLY pgmq.q_events
    ADD CONSTRAINT q_events_pkey PRIMARY KEY (msg_id);

CREATE INDEX archived_at_idx_events ON pgmq.a_events USING btree (archived_at);

CREATE INDEX archived_at_idx_events_dlq ON pgmq.a_events_dlq USING btree (archived_at);

CREATE INDEX q_events_dlq_vt_idx ON pgmq.q_events_dlq USING btree (vt);

CREATE INDEX q_events_vt_idx ON pgmq.q_events USING btree (vt);

GRANT SELECT ON TABLE pgmq.a_events TO pg_monitor;

GRANT SELECT ON TABLE pgmq.a_events_dlq TO pg_monitor;

GRANT SELECT ON TABLE pgmq.millrace_completions TO pg_monitor;

GRANT SELECT ON SEQUENCE pgmq.millrace_completions_id_seq TO pg_monitor;

GRANT SELECT ON TABLE pgmq.q_events TO pg_monitor;

GRANT SELECT ON TABLE pgmq.q_events_dlq TO pg_monitor;

GRANT SELECT ON SEQUENCE pgmq.q_events_dlq_msg_id_seq TO pg_monitor;

GRANT SELECT ON SEQUENCE pgmq.q_events_msg_id_seq TO pg_monitor;

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

INSERT INTO pgmq.meta (queue_name, is_partitioned, is_unlogged, created_at) VALUES ('events', false, false, '2026-12-21 11:12:36.789834+00');
INSERT INTO pgmq.meta (queue_name, is_partitioned, is_unlogged, created_at) VALUES ('events_dlq', false, false, '2026-12-21 11:12:36.796362+00');
