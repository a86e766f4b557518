import { html } from "hono/html";
import type { QueueSummary } from "../../ops/queues.js";
import { number } from "./format.js";
import { card, type Html } from "./parts.js";

const MINUTE_MS = 60_000;
const MINUTES = 60;

type Series = [minutes: number[], counts: number[]];

/** The queues' completions in each of the last 60 minutes, with the quiet ones filled in. */
function seriesOf(queues: QueueSummary[]): Series {
  const counts = new Map<number, number>();
  for (const [minute, count] of queues.flatMap(({ throughput }) => throughput)) {
    counts.set(minute, (counts.get(minute) ?? 0) + count);
  }
  // The database's clock may be ahead of ours.
  const last = Math.max(Math.floor(Date.now() / MINUTE_MS) * MINUTE_MS, ...counts.keys());
  const minutes = Array.from({ length: MINUTES }, (_, index) => last - (MINUTES - 1 - index) * MINUTE_MS);
  return [minutes, minutes.map((minute) => counts.get(minute) ?? 0)];
}

/** How many messages the queues completed in the last hour. */
export function lastHour(queues: QueueSummary[]): string {
  return number(seriesOf(queues)[1].reduce((sum, count) => sum + count, 0));
}

/** The chart of throughput, which the browser draws. */
export function throughputChart(queues: QueueSummary[]): Html {
  const label = `${lastHour(queues)} completed in the last hour`;
  return card(
    "Completed per minute",
    html`<div class="chart" role="img" aria-label="${label}" data-series="${JSON.stringify(seriesOf(queues))}"></div>`,
  );
}

/** The same for one queue, small enough for a table's row. */
export function sparkline(queue: QueueSummary): Html {
  const [, counts] = seriesOf([queue]);
  const peak = Math.max(1, ...counts);
  const points = counts.map((count, index) => `${index * 2},${(21 - (20 * count) / peak).toFixed(1)}`).join(" ");
  return html`<svg class="spark" width="120" height="22" aria-hidden="true"><polyline points="${points}"/></svg>`;
}
