import { InvalidArgumentError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { check, checkOptions, integer, is, rule } from "../common/options.js";
import { drive } from "./drive.js";
import { WorkflowFailedError } from "./errors.js";
import type { Ending } from "./execution.js";
import { type Step, type StepContext, type StepOptions, stepRules } from "./step.js";
import { PostgresWorkflowStorage } from "./storage/storage.js";
import { type Jsonified, restore, store } from "./values.js";

/** The options of `workflow`. */
export interface WorkflowOptions {
  name: string;
  storage: PostgresWorkflowStorage;
  /** Raise it when runs in flight must not resume on the new steps. Default 1. */
  version?: number;
}

/** The options of `Workflow.run`. `input` may be left out where its type allows `undefined`. */
export type RunOptions<Input> = {
  /** Names the run, in up to 256 bytes. One id is one run, across all workflows of a storage. */
  workflowId: string;
  /** Interrupts the run, which keeps its checkpoints and can be resumed. */
  signal?: AbortSignal;
} & (undefined extends Input ? { input?: Input } : { input: Input });

/** Starts the definition of a workflow whose runs take an `Input`. */
export function workflow<Input = void>(options: WorkflowOptions): Workflow<Input, Jsonified<Input>, object> {
  const storage = rule("a PostgresWorkflowStorage", (value) => value instanceof PostgresWorkflowStorage);
  checkOptions("workflow", options, { name: is.name, storage, version: integer(0) }, ["name", "storage"]);
  return new Workflow(options, []);
}

/** A sequence of named steps. Adding a step gives a new workflow and leaves this one as it is. */
export class Workflow<Input, Result, Results> {
  readonly name: string;
  readonly version: number;
  readonly #options: WorkflowOptions;
  readonly #steps: readonly Step[];
  readonly #where: string;

  /** @internal */
  constructor(options: WorkflowOptions, steps: readonly Step[]) {
    this.name = options.name;
    this.version = options.version ?? 1;
    this.#options = options;
    this.#steps = steps;
    this.#where = `Workflow ${JSON.stringify(options.name)}`;
  }

  /** Adds a step. Once its result is checkpointed it never runs again; a crash before that runs it again. */
  step<Name extends string, Returned>(
    name: Name,
    run: (context: StepContext<Input, Result, Results>) => Returned,
    options: StepOptions = {},
  ): Workflow<Input, Jsonified<Awaited<Returned>>, Results & Record<Name, Jsonified<Awaited<Returned>>>> {
    check(this.#where, "name", name, is.name);
    const where = `${this.#where}, step ${JSON.stringify(name)}`;
    check(where, "run", run, is.function);
    checkOptions(where, options, stepRules);
    if (this.#steps.some((step) => step.name === name)) {
      throw new InvalidArgumentError(`${where}: an earlier step has this name. Checkpoints go by name, so rename one.`);
    }
    return new Workflow(this.#options, [...this.#steps, { ...options, name, run: run as Step["run"] }]);
  }

  /**
   * Runs the workflow, and resolves to the last step's result. An id that exists resumes its run, waits for whoever
   * is running it, or gives its stored outcome. Rejects with `WorkflowFailedError` if the run has failed.
   */
  async run(options: RunOptions<Input>): Promise<Result> {
    const rules = { workflowId: is.name, input: is.anything, signal: is.signal };
    checkOptions<RunOptions<unknown>>(this.#where, options, rules, ["workflowId"]);
    const ending = await this.drive(options.workflowId, options.input, options.signal);
    if (ending.status === "completed") return restore(ending.result) as Result;
    throw new WorkflowFailedError(options.workflowId, ending.error, "cause" in ending ? { cause: ending.cause } : {});
  }

  /** @internal */
  async drive(id: string, input: unknown, signal: AbortSignal | undefined): Promise<Ending> {
    const request = { id, name: this.name, version: this.version, input: store(`${this.#where}, \`input\``, input) };
    return drive(this.#options.storage.runs, this.#steps, request, signal);
  }

  /** @internal */
  get logger(): Logger {
    return this.#options.storage.runs.logger;
  }
}
