import { InvalidArgumentError } from "../common/errors.js";
import { check, checkOptions, either, integer, is, rule } from "../common/options.js";
import type { Jsonified } from "../common/stored.js";
import {
  type Compensation,
  type ForItem,
  type InTransaction,
  type PlacementOptions,
  type StepContext,
  type StepOptions,
  stepRules,
  type TryOptions,
  tryRules,
} from "./context.js";
import type { Code, Node, Unit } from "./engine/model.js";
import { whereOf } from "./errors.js";
import { forEachNode, parallelNode, stepNode } from "./nodes/steps.js";
import { durationRule, signalNode, sleepNode } from "./nodes/waits.js";
import { Runnable } from "./runnable.js";
import { PostgresWorkflowStorage } from "./storage/storage.js";

/** The options of `workflow`. */
export interface WorkflowOptions {
  name: string;
  storage: PostgresWorkflowStorage;
  /** Raise it when runs in flight must not resume on the new steps. Default 1. */
  version?: number;
}

/** A step's code, or a child workflow that is given `Given` as its input. */
type Body<Context, Given> = ((context: Context) => unknown) | Runnable<Given, unknown>;
type Output<Returned> = Jsonified<Awaited<Returned>>;
type OutputOf<B> = B extends (context: never) => infer Returned
  ? Output<Returned>
  : B extends { result(id: string): Promise<infer R> }
    ? R
    : never;
type Then<Input, Results, Name extends string, Result> = Workflow<Input, Result, Results & Record<Name, Result>>;
type Condition<Context> = { when: (context: Context) => unknown };

export const workflowRule = rule("a workflow", (value) => value instanceof Runnable);
const bodyRule = either(is.function, workflowRule);

/** Starts the definition of a workflow whose runs take an `Input`. */
export function workflow<Input = void>(options: WorkflowOptions): Workflow<Input, Jsonified<Input>, object> {
  const storage = rule("a PostgresWorkflowStorage", (value) => value instanceof PostgresWorkflowStorage);
  checkOptions("workflow", options, { name: is.name, storage, version: integer(0) }, ["name", "storage"]);
  return new Workflow({ name: options.name, version: options.version ?? 1, runs: options.storage.runs, nodes: [] });
}

/** A chain of named steps. Adding one gives a new workflow and leaves this one as it is. */
export class Workflow<Input, Result, Results> extends Runnable<Input, Result> {
  /** Adds a step that runs only if `when` says so. Otherwise its result is `undefined`. */
  step<Name extends string, Returned>(
    name: Name,
    run: (context: StepContext<Input, Result, Results>) => Returned,
    options: StepOptions<StepContext<Input, Result, Results>, Output<Returned>> &
      Condition<StepContext<Input, Result, Results>>,
  ): Then<Input, Results, Name, Output<Returned> | undefined>;
  /** Adds a step. Once its result is checkpointed it never runs again; a crash before that runs it again. */
  step<Name extends string, Returned>(
    name: Name,
    run: (context: StepContext<Input, Result, Results>) => Returned,
    options?: StepOptions<StepContext<Input, Result, Results>, Output<Returned>>,
  ): Then<Input, Results, Name, Output<Returned>>;
  step(name: string, run: Code, options: object = {}): unknown {
    const where = this.#check(name, options, { ...stepRules, when: is.function });
    check(where, "run", run, is.function);
    return this.#with(stepNode({ ...options, id: name, run }));
  }

  /** Adds a step whose writes through `tx` commit together with its checkpoint, and so exactly once. */
  transaction<Name extends string, Returned>(
    name: Name,
    run: (context: StepContext<Input, Result, Results> & InTransaction) => Returned,
    options: TryOptions & {
      compensate?: Compensation<StepContext<Input, Result, Results> & InTransaction, Output<Returned>>;
    } = {},
  ): Then<Input, Results, Name, Output<Returned>> {
    const where = this.#check(name, options, { ...tryRules, compensate: is.function });
    check(where, "run", run, is.function);
    return this.#with(stepNode({ ...options, id: name, run, isTransaction: true }));
  }

  /** Adds steps that run side by side, each with its own checkpoint. A workflow as a branch gets `prev` as its input. */
  parallel<Name extends string, Branches extends Record<string, Body<StepContext<Input, Result, Results>, Result>>>(
    name: Name,
    branches: Branches,
    options: TryOptions &
      PlacementOptions & {
        compensate?: {
          [Branch in keyof Branches]?: Compensation<StepContext<Input, Result, Results>, OutputOf<Branches[Branch]>>;
        };
      } = {},
  ): Then<Input, Results, Name, { [Branch in keyof Branches]: OutputOf<Branches[Branch]> }> {
    const where = this.#check(name, options, { ...stepRules, compensate: is.object });
    check(where, "branches", branches, is.object);
    const { compensate = {}, ...shared } = options;
    checkOptions<object>(
      `${where}, \`compensate\``,
      compensate,
      Object.fromEntries(Object.keys(branches).map((key) => [key, is.function])),
    );
    const undoings = new Map<string, Code | undefined>(Object.entries(compensate));
    const units = Object.entries(branches).map(([branch, body]): [string, Unit] => {
      check(
        where,
        "a branch's name",
        branch,
        rule('a name without "]", other than "undo"', (key) => is.name.test(key) && !/]|^undo$/.test(branch)),
      );
      const id = `${name}[${branch}]`;
      return [
        branch,
        {
          ...shared,
          compensate: undoings.get(branch),
          id,
          ...this.#body(where, body, ({ prev }: { prev: unknown }) => prev),
        },
      ];
    });
    return this.#with(parallelNode(name, units));
  }

  /** Runs a step, or a child workflow, for each item of a list. Each has its own checkpoint. Results are in list order. */
  forEach<Name extends string, ChildInput, ChildResult>(
    name: Name,
    items: (
      context: StepContext<Input, Result, Results>,
    ) => readonly NoInfer<ChildInput>[] | PromiseLike<readonly NoInfer<ChildInput>[]>,
    child: Runnable<ChildInput, ChildResult>,
    options?: StepOptions<StepContext<Input, Result, Results> & ForItem<Jsonified<ChildInput>>, ChildResult> & {
      concurrency?: number;
    },
  ): Then<Input, Results, Name, Jsonified<ChildResult[]>>;
  forEach<Name extends string, Item, Returned>(
    name: Name,
    items: (context: StepContext<Input, Result, Results>) => readonly Item[] | PromiseLike<readonly Item[]>,
    run: (context: StepContext<Input, Result, Results> & ForItem<Jsonified<Item>>) => Returned,
    options?: StepOptions<StepContext<Input, Result, Results> & ForItem<Jsonified<Item>>, Output<Returned>> & {
      concurrency?: number;
    },
  ): Then<Input, Results, Name, Jsonified<Output<Returned>[]>>;
  forEach(name: string, items: Code, body: unknown, options: { concurrency?: number } = {}): unknown {
    const where = this.#check(name, options, { ...stepRules, concurrency: is.count });
    check(where, "items", items, is.function);
    const { concurrency = 10, ...shared } = options;
    const unit = { ...shared, id: `${name}[]`, ...this.#body(where, body, ({ item }: ForItem<unknown>) => item) };
    return this.#with(forEachNode(name, items, unit, concurrency));
  }

  /** Runs another workflow as a run of its own, and takes its result. It fails and is cancelled with this one. */
  child<Name extends string, ChildInput, ChildResult>(
    name: Name,
    child: Runnable<ChildInput, ChildResult>,
    toInput: (context: StepContext<Input, Result, Results>) => NoInfer<ChildInput> | PromiseLike<NoInfer<ChildInput>>,
    options: { compensate?: Compensation<StepContext<Input, Result, Results>, ChildResult> } = {},
  ): Then<Input, Results, Name, ChildResult> {
    const where = this.#check(name, options, { compensate: is.function });
    check(where, "child", child, workflowRule);
    check(where, "toInput", toInput, is.function);
    return this.#with(stepNode({ ...options, id: name, ...this.#body(where, child, toInput) }));
  }

  /** Waits for a number of milliseconds, or until a date, holding nothing meanwhile. `prev` passes through. */
  sleep(
    name: string,
    duration:
      | number
      | Date
      | ((context: StepContext<Input, Result, Results>) => number | Date | PromiseLike<number | Date>),
  ): Workflow<Input, Result, Results> {
    check(this.#check(name, {}, {}), "duration", duration, either(durationRule, is.function));
    return this.#with(sleepNode(name, duration));
  }

  /**
   * Waits for `signal(workflowId, name, value)`, holding nothing meanwhile. After `timeoutMs` the run fails, unless
   * `onTimeout` gives a value instead. Name it in the second type argument too, to keep `results` exactly typed.
   */
  waitForSignal<Value = unknown, Name extends string = string>(
    name: Name,
    options: {
      timeoutMs?: number;
      onTimeout?: (context: StepContext<Input, Result, Results>) => Value | PromiseLike<Value>;
    } = {},
  ): Then<Input, Results, Name, Jsonified<Value>> {
    this.#check(name, options, { timeoutMs: is.ms, onTimeout: is.function });
    return this.#with(signalNode(name, options.timeoutMs, options.onTimeout));
  }

  /** Returns how errors name the step. */
  #check(name: string, options: object, rules: object): string {
    check(
      whereOf(this),
      "name",
      name,
      rule(`${is.name.expected}, not ending in "]"`, (value) => is.name.test(value) && !name.endsWith("]")),
    );
    const where = `${whereOf(this)}, step ${JSON.stringify(name)}`;
    checkOptions<object>(where, options, rules);
    if (this.definition.nodes.some((node) => node.name === name)) {
      throw new InvalidArgumentError(`${where}: an earlier step has this name. Checkpoints go by name, so rename one.`);
    }
    return where;
  }

  #body(where: string, body: unknown, toInput: Code): Pick<Unit, "run" | "child"> {
    check(where, "the step", body, bodyRule);
    if (!(body instanceof Runnable)) return { run: body as Code };
    if (body.definition.runs !== this.definition.runs) {
      throw new InvalidArgumentError(`${where}: a child workflow must use the same storage as its parent.`);
    }
    return { run: toInput, child: body.definition };
  }

  #with<NewResult, NewResults>(node: Node): Workflow<Input, NewResult, NewResults> {
    return new Workflow({ ...this.definition, nodes: [...this.definition.nodes, node] });
  }
}
