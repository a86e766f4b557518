import { describeError } from "../../common/describe-error.js";
import { MillraceError } from "../../common/errors.js";
import { check, either, is, type Rule } from "../../common/options.js";
import { type Stored, store } from "../../common/stored.js";
import { STATUS } from "../../db/status.js";
import { contextOf } from "../engine/invoke.js";
import type { Execution } from "../engine/model.js";
import { type Code, failed, HALTED, type Node, type Progress, type Scope } from "../engine/model.js";
import type { AttemptWrite } from "../storage/run-store.js";

export const durationRule: Rule = either(is.ms, is.date);

interface Wait {
  /** How long, or until when. Asked once. */
  deadline(context: never): Promise<number | Date | undefined>;
  /** The result, if the wait has ended early. */
  arrived?(execution: Execution, workflowId: string): Promise<{ value: Stored } | undefined>;
  /** The result at the deadline. */
  expired(context: never): Promise<Stored>;
}

export function sleepNode(name: string, duration: number | Date | Code): Node {
  const wait: Wait = {
    async deadline(context) {
      const value = typeof duration === "function" ? await duration(context) : duration;
      // A computed `deadline - Date.now()` is negative once the deadline has passed.
      if (typeof value === "number" && value < 0) return 0;
      check("sleep", "duration", value, durationRule);
      return value as number | Date;
    },
    expired: async () => null,
  };
  return {
    name,
    units: [],
    isTransparent: true,
    advance: (execution, scope) => advanceWait(execution, scope, name, wait),
  };
}

export function signalNode(name: string, timeoutMs: number | undefined, onTimeout: Code | undefined): Node {
  const wait: Wait = {
    deadline: async () => timeoutMs,
    arrived: (execution, workflowId) => execution.persist(() => execution.runs.queries.signal(workflowId, name)),
    async expired(context) {
      if (onTimeout) return store("The result of `onTimeout` cannot be stored", await onTimeout(context));
      throw new MillraceError("TIMED_OUT", `The wait timed out: the signal did not come within ${timeoutMs} ms.`);
    },
  };
  return { name, units: [], isSignal: true, advance: (execution, scope) => advanceWait(execution, scope, name, wait) };
}

/** The deadline is recorded when the wait begins, so that it survives restarts and deploys. */
async function advanceWait(execution: Execution, scope: Scope, step: string, wait: Wait): Promise<Progress> {
  let cause: unknown;
  for (;;) {
    const entry = execution.journal.get(step);
    const isUnderWay = entry.status === STATUS.waiting;
    if (entry.status === STATUS.completed) return { kind: "done", result: entry.result };
    if (entry.status === STATUS.failed) return failed(step, String(entry.error), cause);
    if (execution.isHalted && !(execution.isDraining && isUnderWay)) return HALTED;

    const call = execution.callFor({ ...scope, path: step }, isUnderWay ? entry.attempt : entry.attempt + 1);
    let fields: Omit<AttemptWrite, "step" | "attempt">;
    // Before the look for a signal, so that one which was in time is never missed.
    const isOver = entry.until <= performance.now();
    try {
      const arrived = execution.isDraining ? undefined : await wait.arrived?.(execution, call.workflowId);
      if (execution.isDraining) fields = { stepStatus: STATUS.cancelled };
      else if (execution.isHalted) return HALTED;
      else if (arrived) fields = { stepStatus: STATUS.completed, stepResult: arrived.value };
      else if (!isUnderWay) {
        const deadline = await wait.deadline(contextOf(call, execution));
        fields = {
          stepStatus: STATUS.waiting,
          ...(deadline instanceof Date ? { retryAtMs: deadline.getTime() } : { retryInMs: deadline }),
        };
      } else if (!isOver) return { kind: "waiting", step, until: entry.until };
      else fields = { stepStatus: STATUS.completed, stepResult: await wait.expired(contextOf(call, execution)) };
    } catch (error) {
      if (execution.isHalted) return HALTED;
      cause = error;
      fields = { stepStatus: STATUS.failed, stepError: describeError(error), isFinal: true };
    }
    if (!(await execution.record({ ...fields, step, attempt: call.attempt }))) return HALTED;
    // How far off a date is, only the database's clock may say, and it does when the run is next loaded.
    if (fields.retryAtMs !== undefined) return { kind: "waiting", step, until: 0 };
  }
}
