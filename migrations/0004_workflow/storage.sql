-- Room on the page for a run's later versions, as its lease is renewed and it finishes.
alter table "millrace"."wf_runs" set (fillfactor = 70);
