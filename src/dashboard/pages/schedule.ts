import type { Context } from "hono";
import { html } from "hono/html";
import { MillraceError } from "../../common/errors.js";
import type { ScheduleHistoryEntry } from "../../scheduler/types.js";
import { PAGE_SIZE, param, type Site } from "../site.js";
import { schedulerOf } from "../sources.js";
import { absolute } from "../view/format.js";
import type { Page } from "../view/layout.js";
import {
  badge,
  button,
  type Column,
  card,
  empty,
  errorText,
  figures,
  NONE,
  paged,
  table,
  time,
} from "../view/parts.js";
import { scheduleState, timing } from "./schedules.js";

const NEXT_TIMES = 5;

const NEXT: Column<Date>[] = [
  ["Slot", absolute, "wide"],
  ["When", time, "number"],
];
const HISTORY: Column<ScheduleHistoryEntry>[] = [
  ["Slot", ({ scheduledAt }) => absolute(scheduledAt)],
  ["Status", ({ status }) => badge(status)],
  ["Kind", ({ kind }) => kind],
  [
    "Detail",
    ({ reason, skippedUntil, error }) => [
      reason,
      skippedUntil && `, until ${absolute(skippedUntil)}`,
      errorText(error),
    ],
    "wide",
  ],
  ["Attempts", ({ attempts }) => attempts, "number"],
  ["Fired", ({ firedAt }) => time(firedAt), "number"],
];

/** One schedule, with its next times and its history. */
export async function schedulePage(site: Site, c: Context): Promise<Page> {
  const [id, before] = [param(c, "id"), c.req.query("before")];
  const scheduler = schedulerOf(site);
  const schedule = await scheduler.get(id);
  if (!schedule) throw new MillraceError("SCHEDULE_NOT_FOUND", `There is no schedule ${JSON.stringify(id)}.`);
  const next = schedule.error || schedule.paused ? [] : await scheduler.nextFireTimes(id, NEXT_TIMES);
  const history = await scheduler.history(id, { before, limit: PAGE_SIZE + 1 });
  const [rows, pager] = paged(history, before === undefined, (last) => site.url("/schedule", { id, before: last?.id }));
  const url = (action: string): string => site.url(`/schedule/${action}`, { id });
  const carried = schedule.queue === undefined ? schedule.metadata : schedule.payload;
  return {
    section: "Schedules",
    title: schedule.name,
    badges: scheduleState(schedule),
    actions: [
      button(site, url("trigger"), "Run now"),
      schedule.paused ? button(site, url("resume"), "Resume") : button(site, url("pause"), "Pause"),
    ],
    body: [
      errorText(schedule.error),
      figures([
        ["Timing", timing(schedule)],
        ["Time zone", schedule.cron ? schedule.timezone : NONE],
        ["Overlap", schedule.overlapPolicy],
        ["Publishes to", schedule.queue ?? NONE],
      ]),
      card("Next times", table(next, NEXT, empty("Nothing is coming", "It is paused, or has no more slots."))),
      card("History", [table(rows, HISTORY, empty("It has not fired yet", "Each slot will be listed here.")), pager]),
      carried !== undefined && card(schedule.queue ? "Payload" : "Metadata", html`<pre>${site.show(carried)}</pre>`),
    ],
  };
}
