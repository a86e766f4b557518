import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { scenarioNames } from "./scenario.ts";

export interface Options {
  names: string[];
  runs: number;
  count: number | undefined;
  /** The folder that collects results. */
  out: string | undefined;
}

/** Exits with the usage when the command line is wrong. */
export function readOptions(): Options {
  const known = scenarioNames();
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: { count: { type: "string" }, runs: { type: "string", default: "3" }, out: { type: "string" } },
    });
    const unknown = positionals.find((name) => !known.includes(name));
    if (unknown !== undefined) throw new Error(`There is no scenario "${unknown}".`);
    return {
      names: positionals.length > 0 ? positionals : known,
      runs: wholeNumber("--runs", values.runs),
      count: values.count === undefined ? undefined : wholeNumber("--count", values.count),
      // npm changes folder before it runs a script.
      out: values.out === undefined ? undefined : resolve(process.env.INIT_CWD ?? ".", values.out),
    };
  } catch (error) {
    console.error((error as Error).message);
    console.error(
      `Usage: npm run bench -- [NAME...] [--count N] [--runs N] [--out DIR]\nScenarios: ${known.join(", ")}`,
    );
    process.exit(2);
  }
}

function wholeNumber(flag: string, text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${flag} takes a whole number from 1, not "${text}".`);
  return Number(text);
}
