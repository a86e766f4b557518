-- Leases up to `wanted` due messages, highest priority first.
--
-- `cursors` is [[priority, due time in microseconds, id], ...], highest priority first: where to start reading
-- each priority that the consumer knows. Other priorities are found in the gaps between those, so no statement
-- walks over what the consumer has already deleted. A sweep also reports each priority's first live row.
--
-- Returns a JSON summary and then each payload. A U+0001, which JSON text cannot contain, ends each of them.
create function "millrace"."queue_claim"(
  queue_name text, wanted integer, lease_ms double precision, cursors json, sweep boolean
) returns text language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  claimed_at constant timestamptz := statement_timestamp();
  leased_until constant timestamptz := claimed_at + lease_ms * interval '1 millisecond';
  started constant timestamptz := clock_timestamp();
  -- In bytes. Larger answers are slower.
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
    -- Planning this, once in each backend, allocates and frees 2 MB. From then on glibc keeps twice that much free
    -- memory. Before, it hands a large claim's buffers back to the kernel each time, and faults them in again.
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
      -- As above, for the copies of a large answer.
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
      -- Only unindexed columns change, so Postgres can keep the new row version on the same page.
      update queue_messages m
      set lease_until = leased_until,
        fence = m.fence % 2147483647 + 1,
        attempt = least(m.attempt, 2147483646) + 1
      where m.queue = queue_name and m.ctid = any (picked.places)
      returning m.id, m.due_at, m.enqueued_at, m.fence, m.attempt, m.failed_attempt, m.headers, m.payload
    )
    -- One that has expired will not run, so it spends from no limit.
    select array_agg(id) filter (where limits.is_set and (enqueued_at + interval '1 millisecond'
        * substring(headers::text from '"x-millrace-terms":[{][^}]*"expiresInMs":([0-9]{1,14})[,}]')::bigint < claimed_at) is not true) as ids,
      -- The aggregates of one SELECT take its rows in the same order.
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
