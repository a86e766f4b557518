create function "millrace"."publish"(
  queue text, payload json, delay interval default '0', priority integer default 0, headers jsonb default null,
  idempotency_key text default null, order_key text default null
) returns bigint language sql
return "millrace"."publish"(queue, payload::text, delay, priority, headers, idempotency_key, order_key);
