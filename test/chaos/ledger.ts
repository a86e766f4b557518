import { openSync, readdirSync, readFileSync, writeSync } from "node:fs";
import { join } from "node:path";

/** What a process saw: a call resolved, a transaction was rolled back on purpose, or a handler was given something. */
export type Fact = "confirmed" | "rolled-back" | "handled";
export type Note = (fact: Fact, lane: string, ids: string[]) => void;

/** Appends to a file of this process's own. The write is synchronous, so what was noted outlives a SIGKILL. */
export function openLedger(folder: string, name: string): Note {
  const file = openSync(join(folder, name), "a");
  return (fact, lane, ids) => void writeSync(file, `${fact} ${lane} ${ids.join(" ")}\n`);
}

/** How many times each id occurs. */
export class Tally extends Map<string, number> {
  add(id: string): void {
    this.set(id, (this.get(id) ?? 0) + 1);
  }

  get repeats(): number {
    return [...this.values()].reduce((sum, count) => sum + count - 1, 0);
  }
}

export type Ledger = (fact: Fact, lane: string) => Tally;

/** What all processes, dead or alive, have noted so far. */
export function readLedger(folder: string): Ledger {
  const tallies: Record<string, Tally> = {};
  const ledger: Ledger = (fact, lane) => (tallies[`${fact} ${lane}`] ??= new Tally());
  for (const name of readdirSync(folder)) {
    // The last line is empty, or was cut short.
    for (const line of readFileSync(join(folder, name), "utf8").split("\n").slice(0, -1)) {
      const [fact, lane, ...ids] = line.split(" ");
      const tally = ledger(fact as Fact, lane);
      for (const id of ids) tally.add(id);
    }
  }
  return ledger;
}
