import { backoffMs } from "../common/backoff.js";
import { describeError } from "../common/describe-error.js";
import { isPermanent } from "../common/errors.js";
import { sleep } from "../common/timers.js";
import type { Lease } from "../delivery/lease.js";
import { patiently, persist } from "../delivery/persist.js";
import type { Step, StepContext } from "./step.js";
import { type AttemptRow, STATUS } from "./storage/records.js";
import type { RunClaim, RunRequest, RunWrite } from "./storage/run-store.js";
import type { Runs } from "./storage/storage.js";
import { restore, type Stored, store } from "./values.js";

/** How a run ended. `cause` is what the step threw, if that happened in this process. */
export type Ending = { status: "completed"; result: Stored } | { status: "failed"; error: string; cause?: unknown };

type Attempted = { write: RunWrite } & ({ result: Stored } | { cause: unknown; isFinal: boolean });

/** Takes one leased run as far as it goes. Each checkpoint is committed before the next step starts. */
export class Execution {
  readonly #runs: Runs;
  readonly #request: RunRequest;
  readonly #lease: Lease<RunClaim>;
  readonly #where: string;
  readonly #results = new Map<string, Stored>();
  #prev: Stored;

  constructor(runs: Runs, request: RunRequest, lease: Lease<RunClaim>) {
    this.#runs = runs;
    this.#request = request;
    this.#lease = lease;
    this.#where = `Workflow ${JSON.stringify(request.name)}`;
    this.#prev = request.input;
  }

  /** Resolves to nothing if the lease was lost or aborted first. */
  async run(steps: readonly Step[], history: AttemptRow[]): Promise<Ending | undefined> {
    const lastAttempts = new Map(history.map((attempt) => [attempt.step, attempt]));
    let unsaved: RunWrite | undefined;
    for (const step of steps) {
      if (unsaved && !(await this.#checkpoint(unsaved))) return undefined;
      const last = lastAttempts.get(step.name);
      const outcome =
        last?.status === "completed" ? { result: last.result, write: undefined } : await this.#tryUntilDone(step, last);
      if (!outcome) return undefined;
      if ("cause" in outcome) {
        const error = `Step ${JSON.stringify(step.name)}: ${outcome.write.stepError}`;
        return this.#end({ status: "failed", error, cause: outcome.cause }, { ...outcome.write, error });
      }
      // The last step's checkpoint shares a commit with the end of the run.
      unsaved = outcome.write;
      this.#prev = outcome.result;
      this.#results.set(step.name, outcome.result);
    }
    return this.#end({ status: "completed", result: this.#prev }, { ...unsaved, result: this.#prev });
  }

  async #tryUntilDone(step: Step, last: AttemptRow | undefined): Promise<Attempted | undefined> {
    let waitMs = last?.retryInMs ?? 0;
    for (let attempt = (last?.attempt ?? 0) + 1; ; attempt++) {
      if (waitMs > 0) await sleep(waitMs, this.#lease.signal);
      if (this.#lease.signal.aborted) return undefined;
      const outcome = await this.#attempt(step, attempt);
      if ("result" in outcome) return outcome;
      // An interrupted step has not failed.
      if (this.#lease.signal.aborted) return undefined;
      if (outcome.isFinal) return outcome;
      waitMs = backoffMs(attempt, step.retry?.backoff);
      if (!(await this.#checkpoint({ ...outcome.write, retryInMs: waitMs }))) return undefined;
    }
  }

  async #attempt(step: Step, attempt: number): Promise<Attempted> {
    const startedAt = performance.now();
    const record = (): RunWrite => ({ step: step.name, attempt, durationMs: performance.now() - startedAt });
    let returned = false;
    try {
      const value = await step.run(this.#context(attempt));
      returned = true;
      const result = store(`${this.#where}, result of step ${JSON.stringify(step.name)}`, value);
      return { result, write: { ...record(), stepStatus: STATUS.completed, stepResult: result } };
    } catch (cause) {
      const maxAttempts = step.retry ? (step.retry.maxAttempts ?? 3) : 1;
      // A step whose result cannot be stored has had its effect, and would only have it again.
      const isFinal = returned || attempt >= maxAttempts || isPermanent(cause);
      return { cause, isFinal, write: { ...record(), stepStatus: STATUS.failed, stepError: describeError(cause) } };
    }
  }

  // Decoded afresh for each attempt, so that one step changing a value cannot make a replay differ.
  #context(attempt: number): StepContext<unknown, unknown, unknown> {
    const earlier = [...this.#results];
    let results: object | undefined;
    return {
      workflowId: this.#request.id,
      input: restore(this.#request.input),
      prev: restore(this.#prev),
      get results() {
        results ??= Object.fromEntries(earlier.map(([name, stored]) => [name, restore(stored)]));
        return results;
      },
      attempt,
      signal: this.#lease.signal,
    };
  }

  async #checkpoint(write: RunWrite): Promise<boolean> {
    const { store: runStore, logger } = this.#runs;
    const patience = { where: this.#where, logger, giveUp: this.#lease.signal };
    const saving = persist(() => runStore.checkpoint(this.#lease.claim, write), patience);
    return (await patiently(saving, this.#lease.signal)) === "applied";
  }

  async #end(ending: Ending, write: RunWrite): Promise<Ending | undefined> {
    this.#lease.claim.ending = { ...write, status: STATUS[ending.status] };
    return (await patiently(this.#lease.ack(), this.#lease.signal)) ? ending : undefined;
  }
}
