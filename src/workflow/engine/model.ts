import { isDeepStrictEqual } from "node:util";
import { restore, type Stored } from "../../common/stored.js";
import type { PlacementOptions, TryOptions } from "../context.js";
import type { Runs } from "../storage/storage.js";
import type { Execution } from "./execution.js";

/** A function of the user's. Its context is typed where it is declared. */
export type Code = (context: never) => unknown;

/** A workflow, as the engine runs it. */
export interface Definition {
  readonly name: string;
  readonly version: number;
  readonly runs: Runs;
  readonly nodes: readonly Node[];
}

/** One link in a workflow's chain: a step, a wait, or several steps side by side. */
export interface Node {
  readonly name: string;
  readonly units: readonly Unit[];
  /** Whether it has no result of its own, so that `prev` passes through. */
  readonly isTransparent?: boolean;
  readonly isSignal?: boolean;
  /** Takes it as far as it goes. It must give the same result each time from the same checkpoints. */
  advance(execution: Execution, scope: Scope): Promise<Progress>;
}

/** Something that is tried in attempts. */
export interface Unit extends TryOptions, PlacementOptions {
  /** Identifies it within the definition, for the worker that gets it from a queue. */
  readonly id: string;
  /** The step itself; or, with `child`, what gives the child's input. */
  readonly run: Code;
  readonly child?: Definition;
  readonly isTransaction?: boolean;
  readonly when?: Code;
  readonly compensate?: Code;
}

/** What came before a node. */
export interface Scope {
  readonly prev: Stored;
  readonly results: readonly (readonly [name: string, result: Stored])[];
  /** Whether the run ends with this node. */
  readonly isLast?: boolean;
}

/** A unit at one place in a run. */
export interface Job extends Scope {
  readonly unit: Unit;
  /** The name of its checkpoint. */
  readonly path: string;
  readonly item?: Stored;
  readonly index?: number;
  /** For a compensation, the result to undo. */
  readonly result?: Stored;
}

export type Progress =
  | { readonly kind: "done"; readonly result: Stored }
  | { readonly kind: "failed"; readonly error: string; readonly cause?: unknown }
  /** `until` is on the monotonic clock; `Infinity` if only news can end the wait. */
  | { readonly kind: "waiting"; readonly step: string; readonly until: number }
  /** It was not started or not finished, because the run is stopping, lost or being undone. */
  | { readonly kind: "halted" };

export const HALTED: Progress = { kind: "halted" };

export function failed(step: string, reason: string, cause?: unknown): Progress {
  return { kind: "failed", error: `Step ${JSON.stringify(step)}: ${reason}`, cause };
}

/** The progress of steps that run side by side. `join` makes the result once all are done. */
export function combine(parts: Progress[], join: (results: Stored[]) => string): Progress {
  const waits = parts.filter((part) => part.kind === "waiting");
  const soonest = waits.length > 0 ? waits.reduce((a, b) => (b.until < a.until ? b : a)) : undefined;
  return (
    parts.find((part) => part.kind === "failed") ??
    soonest ??
    parts.find((part) => part.kind === "halted") ?? {
      kind: "done",
      result: join(parts.map((part) => (part.kind === "done" ? part.result : null))),
    }
  );
}

/** The unit that undoes this one. It runs where the step ran, and is always retried. */
export function undoOf({
  id,
  compensate,
  retry = {},
  timeoutMs,
  queue,
  priority,
  isTransaction,
}: Unit): Unit | undefined {
  return compensate && { id: `${id}[undo]`, run: compensate, retry, timeoutMs, queue, priority, isTransaction };
}

/** Equal but for the order of keys. */
export function isSameValue(a: Stored, b: Stored): boolean {
  return a === b || isDeepStrictEqual(restore(a), restore(b));
}

/** JSON for an object whose values are JSON already. */
export function objectJson(entries: Scope["results"]): string {
  return `{${entries.flatMap(([name, json]) => (json === null ? [] : `${JSON.stringify(name)}:${json}`))}}`;
}
