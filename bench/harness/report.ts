import type { Figures, Scenario } from "./scenario.ts";

export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 100 ? 2 : 0 });
}

export function formatFigures(scenario: Scenario, figures: Figures): string {
  return Object.entries(scenario.figures)
    .map(([name, { unit }]) => `${name} ${formatNumber(figures[name] ?? Number.NaN)} ${unit}`)
    .join(", ");
}

/** A Markdown table, ready for the docs. A ratio above 1 always means that the first contender is ahead. */
export function formatResults(scenario: Scenario, samples: Map<string, Figures[]>): string {
  const [first] = samples.keys();
  const rows = [["Figure", "Contender", "Median", "Lowest to highest", `Lead of ${first}`]];

  for (const [name, { unit, better }] of Object.entries(scenario.figures)) {
    let ours = Number.NaN;
    for (const [contender, runs] of samples) {
      const values = runs.map((figures) => figures[name] ?? Number.NaN);
      const middle = median(values);
      if (contender === first) ours = middle;
      const ratio = better === "higher" ? ours / middle : middle / ours;
      rows.push([
        `${name}, ${unit}`,
        contender,
        formatNumber(middle),
        `${formatNumber(Math.min(...values))} to ${formatNumber(Math.max(...values))}`,
        contender === first ? "" : `${ratio.toFixed(2)} times`,
      ]);
    }
  }
  return formatTable(rows);
}

export function median(values: number[]): number {
  const half = values.length / 2;
  const middle = values.toSorted((a, b) => a - b).slice(Math.ceil(half) - 1, Math.floor(half) + 1);
  return middle.reduce((sum, value) => sum + value, 0) / middle.length;
}

function formatTable([header = [], ...body]: string[][]): string {
  const widths = header.map((title, column) => Math.max(title.length, ...body.map((row) => row[column]?.length ?? 0)));
  return [header, widths.map((width) => "-".repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}
