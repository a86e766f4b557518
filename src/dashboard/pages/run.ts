import type { Context } from "hono";
import { html } from "hono/html";
import { MillraceError } from "../../common/errors.js";
import type { StepAttempt } from "../../workflow/storage/records.js";
import { param, type Site } from "../site.js";
import { storageOf } from "../sources.js";
import { duration } from "../view/format.js";
import type { Page } from "../view/layout.js";
import {
  badge,
  button,
  type Column,
  card,
  empty,
  errorText,
  figures,
  type Html,
  link,
  NONE,
  payload,
  sliced,
  table,
  time,
} from "../view/parts.js";
import { runDuration } from "./runs.js";

/** In percent of the timeline, so that an instant step still shows. */
const MIN_BAR = 1;

/** One run, as a timeline of its steps' attempts. */
export async function runPage(site: Site, c: Context): Promise<Page> {
  const id = param(c, "id");
  const storage = await storageOf(site);
  const run = await storage.getRun(id);
  if (!run) throw new MillraceError("RUN_NOT_FOUND", `There is no run ${JSON.stringify(id)}. It may have been pruned.`);
  const attempts = (await storage.getRunHistory(id)).sort((a, b) => a.startedAt.getTime() - b.startedAt.getTime());
  const hasChildren = (await storage.listRuns({ parentId: id, limit: 1 })).length > 0;
  const [rows, pager] = sliced(attempts, c.req.query("from"), (from) => site.url("/run", { id, from }));
  const now = new Date();
  const columns: Column<StepAttempt>[] = [
    ["Step", ({ step }) => html`<strong>${step}</strong>`],
    ["Attempt", ({ attempt }) => attempt, "number"],
    ["Status", ({ status }) => badge(status)],
    [
      "Timeline",
      (each) => [
        bar(each, run.createdAt, run.finishedAt ?? now),
        errorText(each.error),
        each.result !== undefined && payload(site, `${each.step}/${each.attempt}`, each.result),
      ],
      "wide",
    ],
    ["Duration", ({ startedAt, finishedAt = now }) => duration(finishedAt.getTime() - startedAt.getTime()), "number"],
  ];
  const none = empty("No step has finished yet", "If the run stays pending, check that a worker has this version.");
  const url = (action: string): string => site.url(`/run/${action}`, { id });
  return {
    section: "Workflows",
    title: id,
    badges: badge(run.status),
    actions: [
      run.parentId !== undefined && link(site.url("/run", { id: run.parentId }), "Parent run"),
      hasChildren && link(site.url("/runs", { parentId: id }), "Child runs"),
      run.status === "failed" && button(site, url("retry"), "Retry"),
      !run.finishedAt && button(site, url("cancel"), "Cancel run", "Cancel this run, and undo its steps?"),
    ],
    body: [
      errorText(run.error),
      figures([
        ["Workflow", `${run.name} v${run.version}`],
        ["Started", time(run.createdAt)],
        ["Duration", runDuration(run)],
        run.waitingFor ? ["Waiting at", run.waitingFor] : ["Last held by", run.owner ?? NONE],
      ]),
      card("Steps", [table(rows, columns, none), pager]),
      card("Input", html`<pre>${site.show(run.input)}</pre>`),
      run.status === "completed" && card("Result", html`<pre>${site.show(run.result)}</pre>`),
    ],
  };
}

// SVG attributes place the bar, because the Content-Security-Policy allows no inline style.
function bar({ status, startedAt, finishedAt }: StepAttempt, start: Date, end: Date): Html {
  const percent = (date: Date): number =>
    Math.min(
      100,
      Math.max(0, (100 * (date.getTime() - start.getTime())) / Math.max(1, end.getTime() - start.getTime())),
    );
  const x = Math.min(percent(startedAt), 100 - MIN_BAR);
  const width = Math.max(MIN_BAR, percent(finishedAt ?? end) - x);
  return html`<svg class="bar ${status}" aria-hidden="true"><rect width="100%" height="10" rx="3"/><rect x="${x.toFixed(1)}%" width="${width.toFixed(1)}%" height="10" rx="3"/></svg>`;
}
