-- Deletes one message in any state, and tells whoever runs it. Returns whether there was one.
create function "millrace"."queue_cancel"(queue_name text, message_id bigint) returns boolean language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  key text;
  gone record;
begin
  -- The head of its line is locked first, as by an ack, so that the two cannot deadlock.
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
