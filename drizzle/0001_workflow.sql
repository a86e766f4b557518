CREATE TABLE "millrace"."wf_attempts" (
	"run_id" text NOT NULL,
	"step" text NOT NULL,
	"attempt" integer NOT NULL,
	"status" smallint NOT NULL,
	"started_at" timestamp with time zone NOT NULL,
	"finished_at" timestamp with time zone NOT NULL,
	"retry_at" timestamp with time zone,
	"result" json,
	"error" text,
	CONSTRAINT "wf_attempts_pkey" PRIMARY KEY("run_id","step","attempt")
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_runs" (
	"id" text PRIMARY KEY NOT NULL,
	"name" text NOT NULL,
	"version" integer NOT NULL,
	"status" smallint NOT NULL,
	"fence" integer DEFAULT 0 NOT NULL,
	"lease_until" timestamp with time zone,
	"owner" text,
	"created_at" timestamp with time zone NOT NULL,
	"finished_at" timestamp with time zone,
	"input" json,
	"result" json,
	"error" text
);
--> statement-breakpoint
CREATE TABLE "millrace"."wf_statuses" (
	"id" smallint PRIMARY KEY NOT NULL,
	"name" text NOT NULL
);
