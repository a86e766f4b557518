import { isDeepStrictEqual } from "node:util";
import { restore, type Stored } from "../../common/stored.js";
import type { Carrier } from "../../common/telemetry.js";
import type { Database } from "../../db/database.js";
import type { PlacementOptions, TryOptions } from "../context.js";
import type { AttemptWrite } from "../storage/run-store.js";
import type { Runs } from "../storage/storage.js";
import type { Journal } from "./journal.js";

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

/** One try at a job, with all that its context is made from. It is plain data, so it can travel with a task. */
export interface Call extends Omit<Job, "unit" | "isLast"> {
  readonly workflow: string;
  readonly workflowId: string;
  readonly trace?: Carrier;
  readonly input: Stored;
  readonly attempt: number;
  /** How many attempts have failed before. */
  readonly failures: number;
  readonly idempotencyKey: string;
}

/** A leased run, as its nodes and jobs see it. */
export interface Execution {
  readonly definition: Definition;
  readonly runs: Runs;
  readonly journal: Journal;
  /** What steps see. A cancellation aborts it for them, but not for their compensations. */
  readonly signal: AbortSignal;
  readonly isDraining: boolean;
  /** Whether no new attempt may start. */
  readonly isHalted: boolean;
  /** Whether a step has failed for good, so that there is no point in retrying those beside it. */
  readonly isDoomed: boolean;
  /** Notes that a step has failed for good. */
  doom(): void;
  /** Waits before a retry, but no longer than the retry is wanted. */
  backOff(ms: number): Promise<void>;
  callFor(job: Omit<Job, "unit"> & Partial<Job>, attempt: number): Call;
  /** Notes a job whose checkpoint is in place, in case it has to be undone. */
  finished(job: Job, result: Stored): void;
  /** Commits an attempt. `false` if the run is no longer this process's. */
  record(write: AttemptWrite, defer?: boolean): Promise<boolean>;
  /** Throws if the run is no longer this process's. */
  recordIn(tx: Database, write: AttemptWrite): Promise<void>;
  /** Gives up this turn at the run, which starts over from its stored checkpoints. */
  interrupt(reason: Error): void;
  /** Repeats a statement through an outage. If it cannot succeed, or the run is stopping, the turn is given up. */
  persist<Result>(statement: () => Promise<Result>): Promise<Result | undefined>;
  withdrawTask(call: Call): Promise<boolean>;
  runChild(child: Definition, call: Call, input: Stored): Promise<Progress>;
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
