import type { Context } from "hono";
import { html } from "hono/html";
import type { RunStatus, WorkflowRun } from "../../workflow/storage/records.js";
import { PAGE_SIZE, type Query, type Site } from "../site.js";
import { storageOf } from "../sources.js";
import { duration } from "../view/format.js";
import type { Page } from "../view/layout.js";
import { badge, type Column, empty, errorText, link, paged, table, tabs, time } from "../view/parts.js";

const STATUSES = [undefined, "pending", "running", "waiting", "completed", "failed", "cancelled"] as const;

/** Workflow runs, newest first, by status, workflow or parent. */
export async function runsPage(site: Site, c: Context): Promise<Page> {
  const { status, name, parentId, after } = c.req.query();
  const filter = { status: status as RunStatus | undefined, name, parentId };
  const runs = await (await storageOf(site)).listRuns({ ...filter, after, limit: PAGE_SIZE + 1 });
  const url = (query: Query): string => site.url("/runs", { ...filter, ...query });
  const [rows, pager] = paged(runs, after === undefined, (last) => url({ after: last?.workflowId }));
  const filters = tabs(
    "Status",
    STATUSES.map((each) => [each ?? "all", url({ status: each }), each === status]),
  );
  const columns: Column<WorkflowRun>[] = [
    ["Run", ({ workflowId: id }) => link(site.url("/run", { id }), id)],
    ["Workflow", (run) => html`${link(url({ name: run.name }), run.name)} <span class="muted">v${run.version}</span>`],
    ["Status", (run) => badge(run.status)],
    ["Detail", ({ error, waitingFor }) => [waitingFor && `at ${waitingFor}`, errorText(error)], "wide"],
    ["Started", ({ createdAt }) => time(createdAt), "number"],
    ["Duration", runDuration, "number"],
  ];
  const none = empty(`No ${status ? `${status} ` : ""}runs`, "A run appears here once a workflow starts.");
  return {
    section: "Workflows",
    title: parentId ? `Children of ${parentId}` : `${name ?? "Workflow"} runs`,
    actions: html`<form action="${site.url("/run")}" role="search">
      <input name="id" aria-label="Run id" placeholder="Run id" required><button>Find</button></form>`,
    body: html`<section class="card">${filters}${table(rows, columns, none)}${pager}</section>`,
  };
}

/** How long a run took, or has taken so far. */
export function runDuration({ createdAt, finishedAt = new Date() }: WorkflowRun): string {
  return duration(finishedAt.getTime() - createdAt.getTime());
}
