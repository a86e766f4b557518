import { restore, type Stored } from "../../common/stored.js";

/** Where a run stands. */
export type RunStatus = "pending" | "running" | "waiting" | "completed" | "failed" | "cancelled";

/** One run of a workflow. */
export interface WorkflowRun {
  workflowId: string;
  name: string;
  version: number;
  /** The run that started this one as its child. */
  parentId: string | undefined;
  status: RunStatus;
  /** The step that a waiting run is at. */
  waitingFor: string | undefined;
  input: unknown;
  /** The last step's result, once the run has completed. */
  result: unknown;
  /** Why it failed, or is being undone. */
  error: string | undefined;
  /** The `instanceId` of the storage that last held it. */
  owner: string | undefined;
  createdAt: Date;
  finishedAt: Date | undefined;
}

/** One attempt at a step. An attempt that runs inline is recorded when it ends. */
export interface StepAttempt {
  /** `name`, `name[branch]` or `name[index]`; with `[undo]` after it for a compensation. */
  step: string;
  /** From 1. */
  attempt: number;
  status: "waiting" | "completed" | "failed" | "cancelled" | "skipped";
  result: unknown;
  error: string | undefined;
  startedAt: Date;
  finishedAt: Date | undefined;
}

/** What `listRuns` takes. All conditions must hold. */
export interface RunFilter {
  name?: string;
  version?: number;
  status?: RunStatus | readonly RunStatus[];
  parentId?: string;
  createdAfter?: Date;
  createdBefore?: Date;
  /** Only runs that no process has taken up for this long, as when no worker has their version or their step's queue. */
  overdueMs?: number;
  /** Default 100. */
  limit?: number;
  /** The `workflowId` at the end of the page before. If that run has been pruned since, it is a `RUN_NOT_FOUND`. */
  after?: string;
}

/** A run's row, as the queries return it. */
export interface RunRow {
  workflowId: string;
  name: string;
  version: number;
  parentId: string | null;
  status: RunStatus;
  waitingFor: string | null;
  input: Stored;
  result: Stored;
  error: string | null;
  owner: string | null;
  createdAt: number;
  finishedAt: number | null;
  isLeased: boolean;
  /** How long until it can be claimed; `null` if only news can make it so. */
  readyInMs: number | null;
}

/** An attempt's row, as the queries return it. */
export interface AttemptRow {
  step: string;
  attempt: number;
  status: StepAttempt["status"];
  result: Stored;
  error: string | null;
  startedAt: number;
  finishedAt: number | null;
  /** What is left of its wait, or of the wait before the next attempt. */
  retryInMs: number | null;
  isFinal: boolean;
  superseded: boolean;
}

const dateOf = (ms: number | null): Date | undefined => (ms === null ? undefined : new Date(ms));

export function toRun({ isLeased: _isLeased, readyInMs: _readyInMs, ...row }: RunRow): WorkflowRun {
  return {
    ...row,
    parentId: row.parentId ?? undefined,
    waitingFor: row.waitingFor ?? undefined,
    input: restore(row.input),
    result: restore(row.result),
    error: row.error ?? undefined,
    owner: row.owner ?? undefined,
    createdAt: new Date(row.createdAt),
    finishedAt: dateOf(row.finishedAt),
  };
}

export function toAttempt({ step, attempt, status, result, error, startedAt, finishedAt }: AttemptRow): StepAttempt {
  return {
    step,
    attempt,
    status,
    result: restore(result),
    error: error ?? undefined,
    startedAt: new Date(startedAt),
    finishedAt: dateOf(finishedAt),
  };
}
