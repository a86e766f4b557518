import type { Context } from "hono";
import { html } from "hono/html";
import type { Schedule } from "../../scheduler/types.js";
import type { Site } from "../site.js";
import { schedulerOf } from "../sources.js";
import { duration } from "../view/format.js";
import type { Page } from "../view/layout.js";
import { badge, type Column, empty, errorText, type Html, link, NONE, sliced, table, time } from "../view/parts.js";

/** Every schedule. */
export async function schedulesPage(site: Site, c: Context): Promise<Page> {
  const schedules = await schedulerOf(site).list();
  const [rows, pager] = sliced(schedules, c.req.query("from"), (from) => site.url("/schedules", { from }));
  const columns: Column<Schedule>[] = [
    ["Schedule", ({ id, name, error }) => [link(site.url("/schedule", { id }), name), errorText(error)], "wide"],
    ["State", scheduleState],
    ["Timing", timing],
    ["Time zone", ({ cron, timezone }) => (cron ? timezone : NONE)],
    ["Publishes to", ({ queue }) => (queue ? link(site.url("/queue", { kind: "table", name: queue }), queue) : NONE)],
    ["Next", ({ nextFireAt }) => time(nextFireAt), "number"],
  ];
  const none = empty("No schedules yet", "A schedule appears here once your code registers it.");
  const body = html`<section class="card">${table(rows, columns, none)}${pager}</section>`;
  return { section: "Schedules", title: "Schedules", body };
}

/** Whether a schedule will fire. */
export function scheduleState({ error, paused, nextFireAt }: Schedule): Html {
  if (error) return badge("failed");
  if (paused) return badge("paused");
  return badge(nextFireAt ? "active" : "ended");
}

/** A schedule's expression or period. */
export function timing({ cron, intervalMs = 0 }: Schedule): Html {
  return html`<code>${cron ?? `every ${duration(intervalMs)}`}</code>`;
}
