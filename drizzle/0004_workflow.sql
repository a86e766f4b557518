CREATE TABLE "millrace"."wf_attempts" (
	"run_id" text NOT NULL,
	"step" text NOT NULL,
	"attempt" integer NOT NULL,
	"status" smallint NOT NULL,
	"started_at" timestamp with time zone NOT NULL,
	"finished_at" timestamp with time zone,
	"retry_at" timestamp with time zone,
	"is_final" boolean NOT NULL,
	"superseded" boolean DEFAULT false NOT NULL,
	"task_id" bigint,
	"result" json,
	"error" text,
	CONSTRAINT "wf_attempts_pkey" PRIMARY KEY("run_id","step","attempt")
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_locks" (
	"run_id" text PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_runs" (
	"id" text PRIMARY KEY NOT NULL,
	"name" text NOT NULL,
	"version" integer NOT NULL,
	"parent_id" text,
	"status" smallint NOT NULL,
	"due_at" timestamp with time zone,
	"waiting_for" text,
	"woken" boolean DEFAULT false NOT NULL,
	"cancel_requested" boolean DEFAULT false NOT NULL,
	"needs_undo" boolean DEFAULT false NOT NULL,
	"attempt" integer DEFAULT 0 NOT NULL,
	"fence" integer DEFAULT 0 NOT NULL,
	"lease_until" timestamp with time zone,
	"owner" text,
	"created_at" timestamp with time zone NOT NULL,
	"finished_at" timestamp with time zone,
	"trace" json,
	"input" json,
	"result" json,
	"error" text
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_signals" (
	"run_id" text NOT NULL,
	"name" text NOT NULL,
	"sent_at" timestamp with time zone NOT NULL,
	"value" json,
	CONSTRAINT "wf_signals_pkey" PRIMARY KEY("run_id","name")
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_statuses" (
	"id" smallint PRIMARY KEY NOT NULL,
	"name" text NOT NULL
);
--> statement-breakpoint
CREATE INDEX "wf_runs_due" ON "millrace"."wf_runs" USING btree ("name","version","due_at") WHERE status < 4;--> statement-breakpoint
CREATE INDEX "wf_runs_finished" ON "millrace"."wf_runs" USING btree ("finished_at") WHERE status >= 4 and parent_id is null;--> statement-breakpoint
CREATE INDEX "wf_runs_children" ON "millrace"."wf_runs" USING btree ("parent_id") WHERE parent_id is not null;--> statement-breakpoint
CREATE INDEX "wf_runs_created" ON "millrace"."wf_runs" USING btree ("created_at");--> statement-breakpoint
CREATE INDEX "wf_runs_unsuccessful" ON "millrace"."wf_runs" USING btree ("created_at") WHERE status > 4;