CREATE TABLE "millrace"."step_tasks" (
	"id" bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."step_tasks_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"namespace" text NOT NULL,
	"queue" text NOT NULL,
	"workflow_id" text NOT NULL,
	"step_name" text NOT NULL,
	"priority" smallint NOT NULL,
	"status" smallint DEFAULT 1 NOT NULL,
	"attempt" integer DEFAULT 0 NOT NULL,
	"fence" integer DEFAULT 0 NOT NULL,
	"claimed_by" text,
	"heartbeat_at" timestamp with time zone,
	"lease_until" timestamp with time zone,
	"created_at" timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
	"finished_at" timestamp with time zone,
	"duration_ms" double precision,
	"definition" text,
	"report_to" text,
	"step_attempt" integer,
	"input" json,
	"prev_results" json,
	"context" json,
	"result" json,
	"error" text
);
--> statement-breakpoint
CREATE INDEX "step_tasks_by_priority" ON "millrace"."step_tasks" USING btree ("namespace","queue","priority" DESC NULLS FIRST,"id") WHERE status = 1 and id > 0;--> statement-breakpoint
CREATE INDEX "step_tasks_by_workflow" ON "millrace"."step_tasks" USING btree ("namespace","queue","workflow_id","priority" DESC NULLS FIRST,"id") WHERE status = 1 and attempt >= 0;--> statement-breakpoint
CREATE INDEX "step_tasks_by_definition" ON "millrace"."step_tasks" USING btree ("definition","queue","priority" DESC NULLS FIRST,"id") WHERE status < 4 and definition is not null;--> statement-breakpoint
CREATE INDEX "step_tasks_running" ON "millrace"."step_tasks" USING btree ("namespace") WHERE status = 2;--> statement-breakpoint
CREATE INDEX "step_tasks_finished" ON "millrace"."step_tasks" USING btree ("namespace","finished_at") WHERE finished_at is not null;