import { parseArgs } from "node:util";
import { scenarioNames } from "./scenario.ts";

export interface Options {
  names: string[];
  runs: number;
  count: number | undefined;
}

/** Exits with the usage when the command line is wrong. */
export function readOptions(): Options {
  const known = scenarioNames();
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: { count: { type: "string" }, runs: { type: "string", default: "3" } },
    });
    const unknown = positionals.find((name) => !known.includes(name));
    if (unknown !== undefined) throw new Error(`There is no scenario "${unknown}".`);
    return {
      names: positionals.length > 0 ? positionals : known,
      runs: wholeNumber("--runs", values.runs),
      count: values.count === undefined ? undefined : wholeNumber("--count", values.count),
    };
  } catch (error) {
    console.error((error as Error).message);
    console.error(`Usage: npm run bench -- [NAME...] [--count N] [--runs N]\nScenarios: ${known.join(", ")}`);
    process.exit(2);
  }
}

function wholeNumber(flag: string, text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${flag} takes a whole number from 1, not "${text}".`);
  return Number(text);
}
