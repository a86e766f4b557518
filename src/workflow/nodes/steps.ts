import { PermanentError } from "../../common/errors.js";
import { runJob } from "../engine/job.js";
import { type Code, combine, HALTED, type Node, objectJson, type Progress, type Unit } from "../engine/model.js";

export function stepNode(unit: Unit): Node {
  return {
    name: unit.id,
    units: [unit],
    advance: (execution, scope) => runJob(execution, { ...scope, unit, path: unit.id }),
  };
}

/** Its result goes by the branches' names, so the order in which they finish makes no difference. */
export function parallelNode(name: string, branches: [branch: string, unit: Unit][]): Node {
  return {
    name,
    units: branches.map(([, unit]) => unit),
    async advance(execution, { prev, results }) {
      const parts = await Promise.all(
        branches.map(([, unit]) => runJob(execution, { prev, results, unit, path: unit.id })),
      );
      return settled(execution.isDraining, parts, (values) =>
        objectJson(branches.map(([branch], index) => [branch, values[index] ?? null])),
      );
    },
  };
}

/** The list has a checkpoint of its own, so that an index means the same item on every replay. */
export function forEachNode(name: string, toItems: Code, unit: Unit, concurrency: number): Node {
  const list: Unit = {
    id: `${name}[items]`,
    retry: unit.retry,
    async run(context) {
      const items = await toItems(context);
      if (Array.isArray(items)) return items;
      throw new PermanentError("The function that gives the items must return an array.");
    },
  };
  return {
    name,
    units: [unit],
    async advance(execution, { prev, results }) {
      const listed = await runJob(execution, { prev, results, unit: list, path: list.id });
      if (listed.kind !== "done") return listed;
      const items: unknown[] = JSON.parse(String(listed.result));
      const parts = items.map((): Progress => HALTED);
      let next = 0;
      let hasFailed = false;
      // An item that is waiting keeps its lane, so the limit also holds for queued steps and children.
      async function lane(): Promise<void> {
        while (next < items.length && (execution.isDraining || !hasFailed)) {
          const index = next++;
          const job = { prev, results, unit, path: `${name}[${index}]`, item: JSON.stringify(items[index]), index };
          const part = await runJob(execution, job);
          parts[index] = part;
          hasFailed ||= part.kind === "failed";
          if (part.kind !== "done" && !execution.isDraining) return;
        }
      }
      await Promise.all(Array.from({ length: execution.isDraining ? 1 : Math.min(concurrency, items.length) }, lane));
      return settled(execution.isDraining, parts, (values) => `[${values.map((value) => value ?? "null")}]`);
    },
  };
}

/** While draining, what is still under way matters more than what has failed. */
function settled(isDraining: boolean, parts: Progress[], join: Parameters<typeof combine>[1]): Progress {
  return combine(isDraining ? parts.map((part) => (part.kind === "failed" ? HALTED : part)) : parts, join);
}
