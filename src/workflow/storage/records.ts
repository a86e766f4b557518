import type { Stored } from "../values.js";

/** The numbers in the `status` columns. */
export const STATUS = { pending: 1, running: 2, waiting: 3, completed: 4, failed: 5, cancelled: 6 } as const;

/** Where a run stands. */
export type RunStatus = keyof typeof STATUS;

/** SQL for the name of a status number. It needs no lookup row to be there. */
export function statusName(status: string): string {
  return `('{${Object.keys(STATUS)}}'::text[])[${status}]`;
}

/** One run of a workflow. */
export interface WorkflowRun {
  workflowId: string;
  name: string;
  version: number;
  status: RunStatus;
  input: unknown;
  /** The last step's result, once the run has completed. */
  result: unknown;
  /** Why it failed. */
  error: string | undefined;
  /** The `instanceId` of the storage that last held it. */
  owner: string | undefined;
  createdAt: Date;
  finishedAt: Date | undefined;
}

/** One finished attempt at a step. */
export interface StepAttempt {
  step: string;
  /** From 1. */
  attempt: number;
  status: "completed" | "failed";
  result: unknown;
  error: string | undefined;
  startedAt: Date;
  finishedAt: Date;
}

/** A run's row, as the queries return it. */
export interface RunRow {
  workflowId: string;
  name: string;
  version: number;
  status: RunStatus;
  input: Stored;
  result: Stored;
  error: string | null;
  owner: string | null;
  createdAt: number;
  finishedAt: number | null;
  isLeased: boolean;
}

/** An attempt's row, as the queries return it. */
export interface AttemptRow {
  step: string;
  attempt: number;
  status: StepAttempt["status"];
  result: Stored;
  error: string | null;
  startedAt: number;
  finishedAt: number;
  /** What is left of the wait before the next attempt. */
  retryInMs: number | null;
}
