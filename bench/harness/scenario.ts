import { readdirSync } from "node:fs";

/** What a contender gets for one run, in a process of its own. */
export interface Run {
  /** A new database, dropped afterwards: empty, or a copy of the contender's template. */
  url: string;
  /** How many items to work through. */
  count: number;
}

export interface Figure {
  unit: string;
  better: "higher" | "lower";
  /** Puts the figure in the chart, under this title. */
  headline?: string;
}

/** `cappedAtSeconds` marks a run that was stopped early, and scored by what it had done by then. */
export type Figures<Name extends string = string> = Record<Name, number> & { cappedAtSeconds?: number };

export interface Contender<Name extends string = string> {
  /** Printed above the table. */
  settings?: string;
  /** Fills a database in a process of its own, once for each key and count. Each run gets a copy. */
  template?: { key: string; fill(run: Run): Promise<void> };
  run(run: Run): Promise<Figures<Name>>;
}

/** As a target's `against`: the best of the contenders whose names do not start with "Millrace". */
export const BEST_RIVAL = "the best rival";

/** A bound on a contender's median or, with `against`, on that median divided by another contender's. */
export interface Target<Name extends string = string> {
  contender: string;
  figure: Name;
  is: "at least" | "at most" | "under" | "exactly";
  value: number;
  against?: string;
}

/** The export named `scenario` of each file in scenarios/. */
export interface Scenario<Name extends string = string> {
  description: string;
  /** What else a reader must know to judge the figures. */
  notes?: string[];
  /** The size of a real run. `--count` replaces it. */
  count: number;
  figures: Record<Name, Figure>;
  /** Millrace comes first. */
  contenders: Record<string, Contender<Name>>;
  /** The contenders whose lead over the others gets a column. Default: the first. */
  leaders?: string[];
  targets?: Target<Name>[];
}

export const isRival = (contender: string): boolean => !contender.startsWith("Millrace");

const folder = new URL("../scenarios/", import.meta.url);

export function scenarioNames(): string[] {
  return readdirSync(folder)
    .filter((file) => file.endsWith(".ts"))
    .map((file) => file.slice(0, -".ts".length))
    .sort();
}

export async function loadScenario(name: string): Promise<Scenario> {
  const { scenario }: { scenario: Scenario } = await import(new URL(`${name}.ts`, folder).href);
  return scenario;
}
