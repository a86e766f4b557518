import type { Reporter } from "vitest/node";

/** Lists the cases that a cell skipped, under their reasons. */
export const skipReporter: Reporter = {
  onTestRunEnd(modules) {
    const byReason = new Map<string, string[]>();
    for (const test of modules.flatMap((module) => [...module.children.allTests("skipped")])) {
      const { note } = test.result();
      if (note) byReason.set(note, [...(byReason.get(note) ?? []), test.fullName]);
    }
    for (const [reason, names] of byReason) console.log(`Skipped, because ${reason}:\n  ${names.join("\n  ")}`);
  },
};
