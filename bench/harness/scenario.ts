import { readdirSync } from "node:fs";

/** What a contender gets for one run, in a process of its own. */
export interface Run {
  /** An empty database, dropped afterwards. */
  url: string;
  /** How many items to work through. */
  count: number;
}

export interface Figure {
  unit: string;
  better: "higher" | "lower";
}

export type Figures<Name extends string = string> = Record<Name, number>;

/** The export named `scenario` of each file in scenarios/. */
export interface Scenario<Name extends string = string> {
  description: string;
  /** The size of a real run. `--count` replaces it. */
  count: number;
  figures: Record<Name, Figure>;
  /** Millrace comes first: every ratio compares the first contender with another. */
  contenders: Record<string, (run: Run) => Promise<Figures<Name>>>;
}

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
