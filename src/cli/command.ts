import type { Readable } from "node:stream";
import type { FlagName, Flags } from "./flags.js";
import type { Session } from "./session.js";

export interface Output {
  write(text: string): unknown;
  isTTY?: boolean;
}

/** All that the command uses of its process. */
export interface Io {
  stdin: Readable & { isTTY?: boolean };
  stdout: Output;
  stderr: Output;
  env: Record<string, string | undefined>;
  /** Resolves when a server should shut down. */
  untilStopped(): Promise<void>;
}

export interface Command {
  /** The words that choose it. */
  name: string;
  /** As the help shows them: `NAME` is required, `[NAME]` is optional, and `...` repeats. */
  operands?: string;
  summary: string;
  flags?: FlagName[];
  run(session: Session, flags: Flags, ...operands: string[]): Promise<void>;
}

/** The command could not do what was asked. The message says why. */
export class Failure extends Error {}
