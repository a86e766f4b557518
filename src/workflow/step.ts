import { type Backoff, backoffRule } from "../common/backoff.js";
import { checkOptions, is, type Rules, rule } from "../common/options.js";
import type { Jsonified } from "./values.js";

/** What a step is given. Every value has been through JSON, on the first run as on a replay. */
export interface StepContext<Input, Prev, Results> {
  readonly workflowId: string;
  readonly input: Jsonified<Input>;
  /** The result of the step before; for the first step, the input. */
  readonly prev: Prev;
  /** The results of all earlier steps, by name. */
  readonly results: Results;
  /** Which try this is, from 1. A try that a crash cut short does not count. */
  readonly attempt: number;
  /** Aborts when this process loses the run or is told to stop. */
  readonly signal: AbortSignal;
}

/** The options of `step`. */
export interface StepOptions {
  /** Without it, a step is tried once. */
  retry?: {
    /** Default 3. */
    maxAttempts?: number;
    /** Default: 1 s, doubling up to an hour. */
    backoff?: Backoff;
  };
}

export const stepRules: Rules<StepOptions> = {
  retry: rule("an object with maxAttempts or backoff", (value) => {
    if (!is.object.test(value)) return false;
    checkOptions("retry", value as NonNullable<StepOptions["retry"]>, { maxAttempts: is.count, backoff: backoffRule });
    return true;
  }),
};

export interface Step extends StepOptions {
  readonly name: string;
  run(context: StepContext<unknown, unknown, unknown>): unknown;
}
