-- Half of each page stays free, so that a claim can write the new row version beside the old one.
alter table "millrace"."queue_messages" set (fillfactor = 45, autovacuum_vacuum_scale_factor = 0.05);
