CREATE TABLE "millrace"."change_channels" (
	"channel" text PRIMARY KEY NOT NULL,
	"head" bigint NOT NULL,
	"pruned_through" bigint NOT NULL,
	"pruned_until" timestamp with time zone
);
--> statement-breakpoint
CREATE TABLE "millrace"."change_consumers" (
	"channel" text NOT NULL,
	"name" text NOT NULL,
	"position" bigint NOT NULL,
	"fence" bigint NOT NULL,
	"lease_until" timestamp with time zone,
	CONSTRAINT "change_consumers_pkey" PRIMARY KEY("channel","name")
);
--> statement-breakpoint
CREATE TABLE "millrace"."change_inbox" (
	"channel" text NOT NULL,
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."change_inbox_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"op" text NOT NULL,
	"at" timestamp with time zone NOT NULL,
	"row" json,
	"old" json,
	CONSTRAINT "change_inbox_pkey" PRIMARY KEY("channel","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."change_log" (
	"channel" text NOT NULL,
	"position" bigint NOT NULL,
	"logged_at" timestamp with time zone NOT NULL,
	"op" text NOT NULL,
	"at" timestamp with time zone NOT NULL,
	"row" json,
	"old" json,
	CONSTRAINT "change_log_pkey" PRIMARY KEY("channel","position")
);
--> statement-breakpoint
CREATE INDEX "change_log_time" ON "millrace"."change_log" USING btree ("channel","at","position") WHERE position > 0;