CREATE TABLE "millrace"."queue_archive" (
	"queue" text NOT NULL,
	"id" bigint NOT NULL,
	"enqueued_at" timestamp with time zone NOT NULL,
	"archived_at" timestamp with time zone NOT NULL,
	"expires_at" timestamp with time zone NOT NULL,
	"attempt" integer NOT NULL,
	"priority" integer NOT NULL,
	"order_key" text,
	"payload" json NOT NULL,
	"headers" json,
	CONSTRAINT "queue_archive_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."queue_bindings" (
	"queue" text NOT NULL,
	"pattern" text NOT NULL,
	"regex" text NOT NULL,
	CONSTRAINT "queue_bindings_pkey" PRIMARY KEY("queue","pattern")
);
--> statement-breakpoint
CREATE TABLE "millrace"."queue_completions" (
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."queue_completions_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"count" bigint NOT NULL,
	"at" timestamp with time zone DEFAULT now() NOT NULL,
	"queue" text NOT NULL,
	CONSTRAINT "queue_completions_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."queue_keys" (
	"queue" text NOT NULL,
	"kind" text NOT NULL,
	"key" text NOT NULL,
	"message_ids" bigint[] NOT NULL,
	"payload_hash" "bytea",
	"expires_at" timestamp with time zone,
	CONSTRAINT "queue_keys_pkey" PRIMARY KEY("queue","kind","key")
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
	"order_key" text,
	"holds_key" boolean DEFAULT false NOT NULL,
	"parked_due_at" timestamp with time zone,
	CONSTRAINT "queue_messages_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."queues" (
	"name" text PRIMARY KEY NOT NULL,
	"paused" boolean DEFAULT false NOT NULL,
	"concurrency_limit" integer,
	"rate_max" integer,
	"rate_per_ms" double precision,
	"running" bigint[] DEFAULT '{}' NOT NULL,
	"started_counts" integer[] DEFAULT '{}' NOT NULL,
	"started_until" timestamp with time zone[] DEFAULT '{}' NOT NULL
);
--> statement-breakpoint
CREATE INDEX "queue_archive_expiry" ON "millrace"."queue_archive" USING btree ("queue","expires_at");--> statement-breakpoint
CREATE INDEX "queue_keys_expiry" ON "millrace"."queue_keys" USING btree ("queue","expires_at") WHERE expires_at is not null;--> statement-breakpoint
CREATE INDEX "queue_messages_order" ON "millrace"."queue_messages" USING btree ("queue","priority","due_at","id") WHERE dead_at is null;--> statement-breakpoint
CREATE INDEX "queue_messages_line" ON "millrace"."queue_messages" USING btree ("queue","order_key","holds_key" DESC NULLS FIRST,"id") WHERE dead_at is null and order_key is not null;--> statement-breakpoint
CREATE INDEX "queue_messages_dead" ON "millrace"."queue_messages" USING btree ("queue","id") WHERE dead_at is not null;