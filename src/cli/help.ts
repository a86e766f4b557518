import type { Command } from "./command.js";
import { COMMON_FLAGS, FLAGS, type Flag, type FlagName } from "./flags.js";
import { columns } from "./format.js";

export function overview(commands: Command[]): string[] {
  return [
    "Usage: millrace COMMAND [OPTIONS]",
    ...section(
      "Commands",
      commands.map((command) => [usage(command), command.summary]),
    ),
    ...section("Options", [...COMMON_FLAGS.map(flagRow), ["--version", "Show Millrace's version"]]),
    "",
    "`millrace COMMAND --help` shows a command's own options.",
    "Exit codes: 0 done, 1 failed or declined, 2 wrong usage, 3 database unavailable.",
  ];
}

export function commandHelp(command: Command): string[] {
  return [
    `Usage: millrace ${usage(command)} [OPTIONS]`,
    "",
    `${command.summary}.`,
    ...section("Options", [...(command.flags ?? []), ...COMMON_FLAGS].map(flagRow)),
  ];
}

function usage({ name, operands }: Command): string {
  return operands ? `${name} ${operands}` : name;
}

function section(title: string, rows: string[][]): string[] {
  return ["", `${title}:`, ...columns(rows).map((line) => `  ${line}`)];
}

function flagRow(name: FlagName): string[] {
  const { short, value, choices, help }: Flag = FLAGS[name];
  const label = `${short ? `-${short}, ` : ""}--${name} ${choices ? name.toUpperCase() : (value ?? "")}`;
  return [label, choices ? `${choices.join(" | ")}. ${help}` : help];
}
