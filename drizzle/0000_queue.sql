CREATE TABLE "millrace"."queue_completions" (
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."queue_completions_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"count" bigint NOT NULL,
	"queue" text NOT NULL,
	CONSTRAINT "queue_completions_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."queue_messages" (
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."queue_messages_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"due_at" timestamp with time zone NOT NULL,
	"enqueued_at" timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
	"lease_until" timestamp with time zone,
	"dead_at" timestamp with time zone,
	"fence" integer DEFAULT 0 NOT NULL,
	"attempt" integer DEFAULT 0 NOT NULL,
	"failed_attempt" integer DEFAULT 0 NOT NULL,
	"priority" integer DEFAULT 0 NOT NULL,
	"bytes" integer NOT NULL,
	"queue" text NOT NULL,
	"payload" json NOT NULL,
	"headers" json,
	"last_error" text,
	CONSTRAINT "queue_messages_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE INDEX "queue_messages_order" ON "millrace"."queue_messages" USING btree ("queue","priority","due_at","id") WHERE dead_at is null;