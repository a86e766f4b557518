import { parseArgs } from "node:util";
import { InvalidArgumentError } from "../common/errors.js";
import type { Command } from "./command.js";
import { COMMON_FLAGS, FLAGS, type Flag, type FlagName, type Flags, flagValue } from "./flags.js";

export interface Arguments {
  words: string[];
  flags: Flags;
}

export function parseArguments(args: string[]): Arguments {
  const options = Object.fromEntries(
    Object.entries<Flag>(FLAGS).map(([name, { value, choices, short }]) => [
      name,
      { type: value || choices ? ("string" as const) : ("boolean" as const), ...(short ? { short } : {}) },
    ]),
  );
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    const flags = Object.entries(values).map(([name, given]) => [name, flagValue(name as FlagName, given)]);
    return { words: positionals, flags: Object.fromEntries(flags) };
  } catch (error) {
    const message = (error as Error).message.replace(/ To specify a positional.*/s, "").replaceAll("\n", " ");
    throw new InvalidArgumentError(message);
  }
}

/** The words after the command's name, once they and the flags are known to suit it. */
export function operandsFor(command: Command, { words, flags }: Arguments): string[] {
  const allowed: string[] = [...COMMON_FLAGS, ...(command.flags ?? [])];
  const stray = Object.keys(flags).find((name) => !allowed.includes(name));
  if (stray) throw new InvalidArgumentError(`\`${command.name}\` does not take --${stray}.`);

  const operands = words.slice(command.name.split(" ").length);
  const expected = command.operands?.split(" ") ?? [];
  const missing = expected.slice(operands.length).find((name) => !name.startsWith("["));
  if (missing) throw new InvalidArgumentError(`\`${command.name}\` needs ${missing}.`);
  if (operands.length > expected.length && !command.operands?.includes("...")) {
    throw new InvalidArgumentError(`\`${command.name}\` takes ${command.operands ?? "no arguments"}, and got more.`);
  }
  return operands;
}
