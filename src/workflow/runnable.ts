import { InvalidArgumentError } from "../common/errors.js";
import { check, checkOptions, is, listOf, oneOf } from "../common/options.js";
import { restore, store } from "../common/stored.js";
import { telemetry } from "../common/telemetry.js";
import type { DrizzleDb } from "../db/types.js";
import type { Worker } from "../delivery/worker.js";
import { checkSameRun, type DriveOptions, drive } from "./engine/drive.js";
import type { Definition } from "./engine/model.js";
import { cancelled, runNotFound, WorkflowFailedError, whereOf } from "./errors.js";
import type { RunRequest } from "./storage/run-store.js";
import { checkId } from "./storage/storage.js";
import { queuesOf, startWorkflowWorker, type WorkflowWorkOptions } from "./workers.js";

/** Names a run. `input` may be left out where its type allows `undefined`. */
export type RunIdentity<Input> = {
  /** Up to 256 bytes. One id is one run, across all workflows of a storage. */
  workflowId: string;
} & (undefined extends Input ? { input?: Input } : { input: Input });

/** The options of `Workflow.run`. Aborting `signal` interrupts the run, which keeps its checkpoints. */
export type RunOptions<Input> = RunIdentity<Input> & { signal?: AbortSignal };

/** What can be done with a workflow once it is defined. */
export abstract class Runnable<Input, Result> {
  readonly name: string;
  readonly version: number;
  /** @internal */
  readonly definition: Definition;
  /** Never set. It lets the compiler check what is passed to a child workflow. */
  declare readonly accepts?: (input: Input) => void;
  readonly #where: string;

  /** @internal */
  constructor(definition: Definition) {
    this.name = definition.name;
    this.version = definition.version;
    this.definition = definition;
    this.#where = whereOf(definition);
  }

  /**
   * Runs the workflow, through any waits, and resolves to the last step's result. An id that exists resumes its run,
   * waits for whoever is running it, or gives its stored outcome. Rejects with `WorkflowFailedError` if it has failed.
   */
  async run(options: RunOptions<Input>): Promise<Result> {
    checkOptions<RunOptions<unknown>>(
      this.#where,
      options,
      { workflowId: is.name, input: is.anything, signal: is.signal },
      ["workflowId"],
    );
    return this.#see(options.workflowId, { request: requestOf(this.definition, options), signal: options.signal });
  }

  /** Records the run for a worker, inside `tx` if there is one. Resolves `false` if it exists already. */
  async start(options: RunIdentity<Input> & { tx?: DrizzleDb }): Promise<boolean> {
    checkOptions<RunIdentity<unknown> & { tx?: DrizzleDb }>(
      this.#where,
      options,
      { workflowId: is.name, input: is.anything, tx: is.db },
      ["workflowId"],
    );
    const { tables, store: runStore, queries } = this.definition.runs;
    const request = requestOf(this.definition, options);
    const tx = options.tx && tables.db.within(options.tx);
    for (;;) {
      if (await runStore.enqueue(request, tx)) return true;
      // It is gone again only if it was pruned just now.
      const row = await queries.run(request.id, tx);
      if (!row) continue;
      checkSameRun(row, this.definition, request);
      return false;
    }
  }

  /** Waits for a run that some other process is executing, and resolves or rejects as `run` does. */
  async result(workflowId: string, options: { signal?: AbortSignal } = {}): Promise<Result> {
    checkOptions(this.#where, options, { signal: is.signal });
    return this.#see(checkId(this.#where, workflowId), { ...options, onlyWatch: true });
  }

  /** Ends a run's `waitForSignal`, now or when it gets there. Resolves `false` if that is too late, or was done before. */
  async signal(workflowId: string, name: string, value?: unknown): Promise<boolean> {
    const known = this.definition.nodes.flatMap((node) => (node.isSignal ? node.name : []));
    if (known.length === 0) throw new InvalidArgumentError(`${this.#where}: it has no \`waitForSignal\`.`);
    check(this.#where, "name", name, oneOf(...known));
    const stored = store(`${this.#where}, signal ${JSON.stringify(name)}`, value);
    await this.#require(workflowId);
    return this.definition.runs.commands.signal(workflowId, name, stored);
  }

  /** Cancels a run, and undoes its steps here unless another process holds it. `false` if it had ended. */
  async cancel(workflowId: string): Promise<boolean> {
    await this.#require(workflowId);
    if (!(await this.definition.runs.commands.cancel(workflowId))) return false;
    await drive(this.definition, workflowId, { until: "blocked" });
    return true;
  }

  /** Runs a failed run again from its failed step, and resolves or rejects as `run` does. */
  async retry(workflowId: string, options: { signal?: AbortSignal } = {}): Promise<Result> {
    checkOptions(this.#where, options, { signal: is.signal });
    await this.#require(workflowId);
    await this.definition.runs.commands.retry(workflowId);
    return this.#see(workflowId, options);
  }

  /** Takes up started, due and orphaned runs in the background, and serves the step queues in `queues`. */
  work(options: WorkflowWorkOptions = {}): Worker {
    checkOptions(this.#where, options, {
      concurrency: is.count,
      queues: listOf(is.name, 0),
      runs: is.boolean,
      signal: is.signal,
    });
    const used = queuesOf(this.definition);
    for (const queue of options.queues ?? []) {
      if (!used.has(queue))
        this.definition.runs.tables.db.logger.warn(`${this.#where}: no step uses the queue ${JSON.stringify(queue)}.`);
    }
    return startWorkflowWorker(this.definition, options);
  }

  async #require(workflowId: string): Promise<void> {
    const row = await this.definition.runs.queries.run(checkId(this.#where, workflowId));
    if (!row) throw runNotFound(workflowId);
    checkSameRun(row, this.definition, undefined);
  }

  async #see(id: string, options: Omit<DriveOptions, "until">): Promise<Result> {
    const standing = await drive(this.definition, id, { ...options, until: "ended" });
    if (standing.status === "completed") return restore(standing.result) as Result;
    if (standing.status !== "failed") throw cancelled(id);
    throw new WorkflowFailedError(id, standing.error, standing.cause === undefined ? {} : { cause: standing.cause });
  }
}

export function requestOf(definition: Definition, { workflowId, input }: RunIdentity<unknown>): RunRequest {
  const { name, version } = definition;
  return {
    id: workflowId,
    name,
    version,
    trace: telemetry()?.carrier(),
    input: store(`${whereOf(definition)}, \`input\``, input),
  };
}
