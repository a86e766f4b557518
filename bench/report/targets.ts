import { BEST_RIVAL, isRival, type Target } from "../harness/scenario.ts";
import { formatNumber, formatTable } from "./format.ts";
import { type Entry, entryNamed, type Result, summarize } from "./result.ts";

const TESTS: Record<Target["is"], (measured: number, bound: number) => boolean> = {
  "at least": (measured, bound) => measured >= bound,
  "at most": (measured, bound) => measured <= bound,
  under: (measured, bound) => measured < bound,
  exactly: (measured, bound) => measured === bound,
};

function bestRival(result: Result, figure: string): Entry {
  const sign = result.figures[figure]?.better === "higher" ? -1 : 1;
  const [best] = result.contenders
    .filter(({ name }) => isRival(name))
    .sort((a, b) => sign * (summarize(a, figure).median - summarize(b, figure).median));
  if (!best) throw new Error(`${result.name} has a target against a rival, but no rival.`);
  return best;
}

function judge(result: Result, { contender, figure, is, value, against }: Target): string[] {
  const reference = against === BEST_RIVAL ? bestRival(result, figure) : against && entryNamed(result, against);
  const ours = summarize(entryNamed(result, contender), figure).median;
  const measured = reference ? ours / summarize(reference, figure).median : ours;
  const unit = reference ? "times" : result.figures[figure]?.unit;
  const verdict = TESTS[is](measured, value) ? "met" : "MISSED";
  return [
    `${result.name}: ${figure}`,
    contender,
    `${is} ${value} ${unit}`,
    `${formatNumber(measured)} ${unit}`,
    reference ? reference.name : "",
    result.count === result.standardCount ? verdict : `${verdict}, not at the standard size`,
  ];
}

/** One table of all the results' targets, or nothing if they have none. */
export function formatTargets(results: Result[]): string {
  const rows = results.flatMap((result) => (result.targets ?? []).map((target) => judge(result, target)));
  return rows.length === 0 ? "" : formatTable([["Figure", "Of", "Target", "Measured", "Against", "Verdict"], ...rows]);
}
