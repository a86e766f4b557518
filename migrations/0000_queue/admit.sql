-- Decides whether a locked message with an order key may run now: only the first in its key's line may, which is the
-- one that holds the key, or else the oldest. Any other is parked out of the claims' way until its turn.
-- Returns its place if it may. `admitted` are the ids that this claim has let through so far.
create function "millrace"."queue_admit"(queue_name text, message_id bigint, admitted bigint[]) returns tid
language plpgsql
\ir ../pinned-plan.sql
as $$
declare
  message record;
  head bigint;
  place tid;
begin
  select ctid as place, order_key, holds_key into message from queue_messages where queue = queue_name and id = message_id;
  if message.holds_key then
    return message.place;
  end if;
  select id into head from queue_messages
  where queue = queue_name and order_key = message.order_key and dead_at is null order by holds_key desc, id limit 1;
  if head = message_id then
    update queue_messages set holds_key = true where ctid = message.place returning ctid into place;
    return place;
  end if;

  -- Writing to the head makes whoever removes it wait for this claim, and so see the message that it must then unpark.
  -- If the head is being removed right now, this message stays as it is, for the next claim.
  if head <> all (admitted) then
    select ctid into place from queue_messages where queue = queue_name and id = head for update skip locked;
    update queue_messages set fence = fence where ctid = place and dead_at is null;
    if not found then
      return null;
    end if;
  end if;
  update queue_messages set parked_due_at = due_at, due_at = 'infinity' where ctid = message.place;
  return null;
end
$$;
