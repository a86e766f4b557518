import { isRival } from "../harness/scenario.ts";
import { formatCount, formatNumber } from "./format.ts";
import { cappedRuns, type Result, summarize } from "./result.ts";

const WIDTH = 760;
const MARGIN = 20;
const BAR_LEFT = 210;
const BAR_SPAN = 450;
const ROW = 20;

// The chart brings its own background, because a page's theme need not be the one that the media query sees.
const STYLE = `
text { font: 13px system-ui, sans-serif; fill: #1f2328 } .title { font-weight: 600; font-size: 14px }
.note { fill: #59636e; font-weight: 400; font-size: 12px } .card { fill: #fff }
.ours { fill: #0969da } .rival { fill: #9aa4af } .spread { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .note { fill: #9198a1 } .card { fill: #0d1117 }
  .ours { fill: #4493f8 } .rival { fill: #656c76 } .spread { stroke: #e6edf3 }
}`;

const escapeXml = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

/** One row's elements, drawn with the text's baseline at 0. */
type Row = string;

function drawBars(result: Result, figure: string): Row[] {
  const longest = Math.max(...result.contenders.map((entry) => summarize(entry, figure).highest));
  const length = (value: number): number => Math.max(1, Math.round((value / longest) * BAR_SPAN));
  return result.contenders.map((entry) => {
    const { median, lowest, highest } = summarize(entry, figure);
    const end = BAR_LEFT + length(highest);
    return [
      `<text x="${BAR_LEFT - 8}" text-anchor="end">${escapeXml(entry.name)}</text>`,
      `<rect class="${isRival(entry.name) ? "rival" : "ours"}" x="${BAR_LEFT}" y="-12" width="${length(median)}" height="15"/>`,
      `<path class="spread" d="M${BAR_LEFT + length(lowest)} -4.5H${end}"/>`,
      `<text x="${end + 6}">${formatNumber(median)}${cappedRuns(entry).length > 0 ? " *" : ""}</text>`,
    ].join("");
  });
}

function drawPanels(result: Result): Row[] {
  return Object.entries(result.figures).flatMap(([figure, { headline, unit, better }]) => {
    if (!headline) return [];
    const size = result.count === result.standardCount ? "" : `. ${formatCount(result)}`;
    const note = `<tspan class="note" dx="10">${escapeXml(`${unit}, ${better} is better${size}`)}</tspan>`;
    return [`<text class="title" x="${MARGIN}">${escapeXml(headline)}${note}</text>`, ...drawBars(result, figure), ""];
  });
}

/** An SVG with a panel of bars for each headline figure, or nothing if the results have none. */
export function drawChart(results: Result[]): string | undefined {
  const panels = results.flatMap(drawPanels);
  if (panels.length === 0) return undefined;
  const notes = [
    "Bars are medians, and lines run from the lowest run to the highest. Each panel has its own linear scale from 0.",
    "* Stopped at a time cap, and scored by what the database showed done by then.",
    ...new Set(results.map(({ environment }) => environment.split("\n")[0] ?? "")),
  ];
  const rows = [...panels, ...notes.map((note) => `<text class="note" x="${MARGIN}">${escapeXml(note)}</text>`)];
  const height = rows.length * ROW + 2 * MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    "<title>Millrace and its rivals, side by side</title>",
    `<style>${STYLE}\n</style>`,
    `<rect class="card" width="${WIDTH}" height="${height}" rx="8"/>`,
    ...rows.flatMap((row, index) =>
      row ? [`<g transform="translate(0 ${MARGIN + 14 + index * ROW})">${row}</g>`] : [],
    ),
    "</svg>\n",
  ].join("\n");
}
