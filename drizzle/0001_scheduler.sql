CREATE TABLE "millrace"."schedule_leader" (
	"id" boolean PRIMARY KEY NOT NULL,
	"holder" text,
	"since" timestamp with time zone NOT NULL,
	"lease_until" timestamp with time zone NOT NULL
);
--> statement-breakpoint
CREATE TABLE "millrace"."schedule_ticks" (
	"schedule_id" text NOT NULL,
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."schedule_ticks_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"scheduled_at" timestamp with time zone NOT NULL,
	"fired_at" timestamp with time zone NOT NULL,
	"kind" text NOT NULL,
	"status" text NOT NULL,
	"reason" text,
	"skipped_until" timestamp with time zone,
	"due_at" timestamp with time zone,
	"lease_until" timestamp with time zone,
	"fence" integer DEFAULT 0 NOT NULL,
	"attempt" integer DEFAULT 0 NOT NULL,
	"failed_attempt" integer DEFAULT 0 NOT NULL,
	"last_error" text,
	"metadata" json,
	CONSTRAINT "schedule_ticks_pkey" PRIMARY KEY("schedule_id","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."schedules" (
	"id" text PRIMARY KEY NOT NULL,
	"name" text NOT NULL,
	"cron" text,
	"timezone" text NOT NULL,
	"interval_ms" bigint,
	"start_at" timestamp with time zone,
	"end_at" timestamp with time zone,
	"defined_at" timestamp with time zone NOT NULL,
	"max_catch_up" integer,
	"overlap_policy" text NOT NULL,
	"jitter_ms" bigint NOT NULL,
	"metadata" json,
	"queue" text,
	"payload" json,
	"last_message_id" bigint,
	"paused" boolean DEFAULT false NOT NULL,
	"next_at" timestamp with time zone,
	"error" text
);
--> statement-breakpoint
CREATE UNIQUE INDEX "schedule_ticks_slot" ON "millrace"."schedule_ticks" USING btree ("schedule_id","scheduled_at") WHERE kind <> 'manual' and status <> 'skipped';--> statement-breakpoint
CREATE INDEX "schedule_ticks_pending" ON "millrace"."schedule_ticks" USING btree ("schedule_id","due_at","id") WHERE status = 'pending';--> statement-breakpoint
CREATE INDEX "schedule_ticks_due" ON "millrace"."schedule_ticks" USING btree ("due_at","id") WHERE status = 'pending' and id > 0;--> statement-breakpoint
CREATE INDEX "schedule_ticks_age" ON "millrace"."schedule_ticks" USING btree ("fired_at");--> statement-breakpoint
CREATE INDEX "schedules_due" ON "millrace"."schedules" USING btree ("next_at") WHERE not paused and error is null;