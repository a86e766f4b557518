import { hasCode } from "../common/errors.js";
import { Consumer, type ConsumerSettings } from "../delivery/consumer.js";
import type { Lease } from "../delivery/lease.js";
import { persist } from "../delivery/persist.js";
import { startPruner } from "../delivery/pruner.js";
import type { Claim, Store } from "../delivery/store.js";
import { combineWorkers, startWorker, type Worker } from "../delivery/worker.js";
import type { TaskWrite } from "../steps/task-table.js";
import { execute, faultOf } from "./engine/drive.js";
import { invoke, judge } from "./engine/invoke.js";
import type { Call } from "./engine/model.js";
import { type Definition, type Unit, undoOf } from "./engine/model.js";
import { whereOf } from "./errors.js";
import { type TaskClaim, TaskStore } from "./storage/task-store.js";

/** A run or task that takes its process down this often in a row has failed. */
const MAX_CRASHES = 10;

/** The options of `Workflow.work`. */
export interface WorkflowWorkOptions {
  /** How many runs, and how many queued steps, are in progress at once. Default 10. */
  concurrency?: number;
  /** The step queues to serve, also for child workflows. Default: none. */
  queues?: readonly string[];
  /** Whether to take up runs. Set it to false on a machine that should only serve `queues`. Default true. */
  runs?: boolean;
  /** Stops the worker, as `stop()` does. */
  signal?: AbortSignal;
}

/** Takes up a workflow's started, due and orphaned runs, serves its step queues, and prunes. */
export function startWorkflowWorker(definition: Definition, options: WorkflowWorkOptions): Worker {
  const { concurrency = 10, queues = [], runs = true, signal } = options;
  const { tables, store, commands, retentionMs } = definition.runs;
  const { logger } = tables.db;
  const where = whereOf(definition);
  const workers = withDescendants(definition).flatMap((each) => {
    const served = [...new Set(queues)].filter((queue) => unitsOf(each).some((unit) => unit.queue === queue));
    return served.length > 0 ? serveQueues(each, served, concurrency) : [];
  });
  if (runs) {
    const worker = workOn(
      definition,
      store.dueRuns(definition.name, definition.version),
      concurrency,
      async (lease) => {
        const standing = await execute(definition, lease);
        if (standing?.status === "failed")
          logger.warn(`${where}: the run ${JSON.stringify(lease.claim.id)} failed. ${standing.error}`);
        if (faultOf(lease)) throw faultOf(lease);
      },
    );
    workers.push(
      worker,
      startPruner({ where, logger, retentionMs, prune: (limit) => commands.prune(retentionMs, limit) }),
    );
  }
  return combineWorkers(workers, signal);
}

/** The names of the step queues that a workflow and its children use. */
export function queuesOf(definition: Definition): Set<string> {
  return new Set(withDescendants(definition).flatMap((each) => unitsOf(each).flatMap((unit) => unit.queue ?? [])));
}

function serveQueues(definition: Definition, queues: string[], concurrency: number): Worker {
  const { tables, owner } = definition.runs;
  const store = new TaskStore(tables.db, { definition: tables.definitionKey(definition), queues, worker: owner });
  const units = new Map(unitsOf(definition).map((unit) => [unit.id, unit]));
  return workOn(definition, store, concurrency, async (lease) => {
    const write = await runTask(units, lease);
    const patience = { where: whereOf(definition), logger: tables.db.logger, giveUp: lease.signal };
    if (write) await lease.finish((claim) => persist(() => store.write(claim, write), patience));
  });
}

/** The task's outcome; nothing if it was interrupted. */
async function runTask(units: Map<string, Unit>, lease: Lease<TaskClaim>): Promise<Omit<TaskWrite, "id"> | undefined> {
  const { input, prevResults, context } = lease.claim;
  const { unit: id, ...sent }: Call & { unit: string } = JSON.parse(String(context));
  const unit = units.get(id);
  // During a deploy another worker may know it, so this counts as a failed try rather than as the step's failure.
  if (!unit) throw new Error(`This worker's version of the workflow has no step ${JSON.stringify(id)}.`);
  const results = Object.entries(JSON.parse(String(prevResults))).map(
    ([name, value]) => [name, JSON.stringify(value)] as const,
  );
  const call = { ...sent, input, results };
  const startedAt = performance.now();
  try {
    return { action: "complete", result: await invoke(unit, call, lease), durationMs: performance.now() - startedAt };
  } catch (error) {
    return lease.isAborted
      ? undefined
      : { action: "fail", ...judge(unit, call, error), durationMs: performance.now() - startedAt };
  }
}

function workOn<C extends Claim>(
  definition: Definition,
  store: Store<C>,
  concurrency: number,
  handle: (lease: Lease<C>) => Promise<void>,
): Worker {
  const { tables, leaseMs } = definition.runs;
  const named = { where: whereOf(definition), logger: tables.db.logger };
  const settings: ConsumerSettings<C, Lease<C>> = {
    ...named,
    leaseMs,
    pollIntervalMs: Math.min(1000, leaseMs),
    maxAttempts: MAX_CRASHES,
    backoff: undefined,
    present: (lease) => lease,
    isFatal: (error) => hasCode(error, "DATABASE_CLOSED"),
  };
  return startWorker(new Consumer(store, settings), { ...named, concurrency, handle });
}

function unitsOf({ nodes }: Definition): Unit[] {
  return nodes.flatMap(({ units }) => units.flatMap((unit) => [unit, undoOf(unit) ?? []].flat()));
}

function withDescendants(definition: Definition): Definition[] {
  return [
    ...new Set([definition, ...unitsOf(definition).flatMap(({ child }) => (child ? withDescendants(child) : []))]),
  ];
}
