import { hostname } from "node:os";
import type { Logger } from "../../common/logger.js";
import { between, check, checkOptions, is, MAX_DURATION_MS } from "../../common/options.js";
import { Database } from "../../db/database.js";
import { type DatabaseOptions, type DrizzleDb, databaseRules } from "../../db/types.js";
import { LeaseKeeper } from "../../delivery/lease-keeper.js";
import { restore } from "../values.js";
import { DEFAULT_PREFIX, prefixRule } from "./prefix.js";
import { RunQueries } from "./queries.js";
import type { StepAttempt, WorkflowRun } from "./records.js";
import { type RunClaim, RunStore } from "./run-store.js";

/** The options of `PostgresWorkflowStorage.create`. */
export interface WorkflowStorageOptions extends DatabaseOptions {
  db: DrizzleDb;
  /** Selects a set of workflow tables, which `migrate(db, { tablePrefix })` keeps. Default `wf_`. */
  tablePrefix?: string;
  /** Recorded as the `owner` of the runs that this process holds. Default: the host name and process id. */
  instanceId?: string;
  /** The length of a run's lease, and so how soon a dead process's runs can resume. Default 30,000 ms. */
  defaultLockDurationMs?: number;
}

/** What the engine uses of a storage. */
export interface Runs {
  readonly logger: Logger;
  readonly store: RunStore;
  readonly queries: RunQueries;
  readonly keeper: LeaseKeeper<RunClaim>;
}

/** Keeps workflow runs and their checkpoints in Postgres. Any number of workflows can share one. */
export class PostgresWorkflowStorage {
  /** @internal */
  readonly runs: Runs;

  private constructor(runs: Runs) {
    this.runs = runs;
  }

  /** Opens the workflow tables, which `migrate` has created. */
  static async create(options: WorkflowStorageOptions): Promise<PostgresWorkflowStorage> {
    const where = "PostgresWorkflowStorage.create";
    const rules = {
      ...databaseRules,
      db: is.db,
      tablePrefix: prefixRule,
      instanceId: is.name,
      defaultLockDurationMs: between(100, MAX_DURATION_MS, "milliseconds"),
    };
    checkOptions(where, options, rules, ["db"]);
    const { tablePrefix: prefix = DEFAULT_PREFIX, defaultLockDurationMs: leaseMs = 30_000 } = options;
    const db = Database.pooled(where, options.db, options);
    await db.require(`${prefix}runs`);
    const store = new RunStore(db, { prefix, leaseMs, owner: options.instanceId ?? `${hostname()}:${process.pid}` });
    const keeper = new LeaseKeeper(store, { where: "Workflow storage", leaseMs, logger: db.logger });
    return new PostgresWorkflowStorage({ logger: db.logger, store, keeper, queries: new RunQueries(db, prefix) });
  }

  /** The run with this id, or `null`. */
  async getRun(workflowId: string): Promise<WorkflowRun | null> {
    check("getRun", "workflowId", workflowId, is.name);
    const row = await this.runs.queries.run(workflowId);
    if (!row) return null;
    const { isLeased: _, ...run } = row;
    return {
      ...run,
      input: restore(row.input),
      result: restore(row.result),
      error: row.error ?? undefined,
      owner: row.owner ?? undefined,
      createdAt: new Date(row.createdAt),
      finishedAt: row.finishedAt === null ? undefined : new Date(row.finishedAt),
    };
  }

  /** Every finished attempt at the run's steps, oldest first. */
  async getRunHistory(workflowId: string): Promise<StepAttempt[]> {
    check("getRunHistory", "workflowId", workflowId, is.name);
    return (await this.runs.queries.attempts(workflowId)).map(({ retryInMs: _, ...row }) => ({
      ...row,
      result: restore(row.result),
      error: row.error ?? undefined,
      startedAt: new Date(row.startedAt),
      finishedAt: new Date(row.finishedAt),
    }));
  }
}
