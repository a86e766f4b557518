import type { Figure, Figures } from "../harness/scenario.ts";
import type { Result } from "./result.ts";

export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 100 ? 2 : 0 });
}

export function formatCount({ count, standardCount }: Pick<Result, "count" | "standardCount">): string {
  return `Count: ${formatNumber(count)}${count === standardCount ? "" : ", which is not the standard size"}`;
}

export function formatFigures(definitions: Record<string, Figure>, figures: Figures): string {
  const parts = Object.entries(definitions).map(
    ([name, { unit }]) => `${name} ${formatNumber(figures[name] ?? Number.NaN)} ${unit}`,
  );
  if (figures.cappedAtSeconds) parts.push(`stopped at the cap of ${figures.cappedAtSeconds} s`);
  return parts.join(", ");
}

/** A Markdown table, whose first row is the header. */
export function formatTable([header = [], ...body]: string[][]): string {
  const widths = header.map((title, column) => Math.max(title.length, ...body.map((row) => row[column]?.length ?? 0)));
  return [header, widths.map((width) => "-".repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}
