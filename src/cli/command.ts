import type { FlagName, Flags } from "./flags.js";
import type { Session } from "./session.js";

export interface Command {
  /** The words that choose it. */
  name: string;
  /** As the help shows them: `NAME` is required, `[NAME]` is optional, and `...` repeats. */
  operands?: string;
  summary: string;
  flags?: FlagName[];
  run(session: Session, flags: Flags, ...operands: string[]): Promise<void>;
}
