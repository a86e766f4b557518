insert into "millrace"."wf_statuses" (id, name)
values (1, 'pending'), (2, 'running'), (3, 'waiting'), (4, 'completed'), (5, 'failed'), (6, 'cancelled'), (7, 'skipped');
