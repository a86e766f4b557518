-- The inbox is nearly always empty, so vacuum is due after a fixed number of rows, and must not lock it to shrink it.
alter table "millrace"."change_inbox"
set (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000, vacuum_truncate = false);
