import { backoffMs } from "../../common/backoff.js";
import { describeError, unwrapDrizzleError } from "../../common/describe-error.js";
import { hasCode } from "../../common/errors.js";
import { type Stored, store } from "../../common/stored.js";
import { sleep } from "../../common/timers.js";
import { isConflict, isDriverTimeout, toDatabaseError } from "../../db/errors.js";
import { lend } from "../../db/revocable.js";
import { STATUS } from "../../db/status.js";
import { DEFAULT_NAMESPACE, DEFAULT_PRIORITY } from "../../steps/task-table.js";
import { whereOf } from "../errors.js";
import type { AttemptWrite } from "../storage/run-store.js";
import { findChild } from "./child.js";
import { contextOf, invoke, judge, maxAttemptsOf } from "./invoke.js";
import { type Call, type Execution, failed, HALTED, type Job, objectJson, type Progress } from "./model.js";

/** A backoff up to this long is waited out in place. For a longer one the run goes to sleep. */
const INLINE_WAIT_MS = 10_000;
/** The pause before a transaction that met a deadlock or lost its connection is repeated. */
const REPEAT = { initialMs: 500, jitter: 0.5 };
/** So many conflicts or timeouts in a row are no bad luck, and fail the attempt. */
const MAX_ROLLBACKS = 10;

/** Takes one job as far as it goes, from wherever the journal says that it stands. */
export async function runJob(execution: Execution, job: Job): Promise<Progress> {
  const { unit, path } = job;
  let cause: unknown;
  for (;;) {
    const entry = execution.journal.get(path);
    if (entry.status === STATUS.completed) execution.finished(job, entry.result);
    if (entry.status === STATUS.completed || entry.status === STATUS.skipped)
      return { kind: "done", result: entry.result };
    if (entry.status !== STATUS.waiting && execution.isHalted) return HALTED;
    if (entry.status === STATUS.failed) {
      if (entry.isFinal || entry.failures >= maxAttemptsOf(unit)) {
        execution.doom();
        return failed(path, String(entry.error), cause);
      }
      const waitMs = entry.until === Infinity ? 0 : entry.until - performance.now();
      if (waitMs > INLINE_WAIT_MS) return { kind: "waiting", step: path, until: entry.until };
      if (waitMs > 0) await execution.backOff(waitMs);
      if (execution.isHalted || execution.isDoomed) return HALTED;
    }

    const call = execution.callFor(job, entry.status === STATUS.waiting ? entry.attempt : entry.attempt + 1);
    const startedAt = performance.now();
    const attempt = (fields: Omit<AttemptWrite, "step" | "attempt">): AttemptWrite => ({
      step: path,
      attempt: call.attempt,
      durationMs: performance.now() - startedAt,
      ...fields,
    });
    const outcome = await tryOnce(execution, job, call, attempt).catch((error: unknown): Outcome => {
      // An interrupted step has not failed.
      if (execution.isHalted) return HALTED;
      cause = error;
      const { error: stepError, ...verdict } = judge(unit, call, error);
      return attempt({ stepStatus: STATUS.failed, stepError, ...verdict });
    });
    if (outcome && "kind" in outcome) return outcome;
    if (outcome && !(await execution.record(outcome, job.isLast && outcome.stepStatus === STATUS.completed)))
      return HALTED;
  }
}

/** An attempt to record; how things stand, if there is nothing to record; or nothing, if it is recorded already. */
type Outcome = AttemptWrite | Progress | undefined;
type Recorder = (fields: Omit<AttemptWrite, "step" | "attempt">) => AttemptWrite;

async function tryOnce(execution: Execution, job: Job, call: Call, attempt: Recorder): Promise<Outcome> {
  const { unit, path } = job;
  const completed = (stepResult: Stored): AttemptWrite =>
    attempt({ stepStatus: STATUS.completed, stepResult, needsUndo: unit.compensate && true });
  const isUnderWay = execution.journal.get(path).status === STATUS.waiting;
  // Asked before every attempt, since the last one may have failed in the asking.
  if (!isUnderWay && unit.when && !(await unit.when(contextOf(call, execution)))) {
    return attempt({ stepStatus: STATUS.skipped });
  }

  const { child } = unit;
  if (child) {
    if (!isUnderWay) {
      const stepResult = store("The child's input cannot be stored", await unit.run(contextOf(call, execution)));
      const id = await execution.persist(() => findChild(child, call, stepResult));
      if (id === undefined) return HALTED;
      const retryChild = call.attempt > 1 ? id : undefined;
      return attempt({ stepStatus: STATUS.waiting, stepResult, needsUndo: true, retryChild });
    }
    const progress = await execution.runChild(child, call, execution.journal.get(path).result);
    if (progress.kind === "done") return completed(progress.result);
    return progress.kind === "failed"
      ? attempt({ stepStatus: STATUS.failed, stepError: progress.error, isFinal: true })
      : progress;
  }
  if (isUnderWay) {
    if (!execution.isDraining) return { kind: "waiting", step: path, until: Infinity };
    // If its worker dies instead of reporting, the task can be withdrawn after a lease.
    const until = performance.now() + execution.runs.leaseMs;
    return (await execution.withdrawTask(call))
      ? attempt({ stepStatus: STATUS.cancelled })
      : { kind: "waiting", step: path, until };
  }
  if (unit.queue !== undefined)
    return attempt({ stepStatus: STATUS.waiting, needsUndo: true, task: taskFor(execution, job, call) });
  if (unit.isTransaction) return transact(execution, job, call, completed);
  return completed(await invoke(unit, call, execution));
}

async function transact(
  execution: Execution,
  job: Job,
  call: Call,
  completed: (result: Stored) => AttemptWrite,
  rollbacks = 0,
): Promise<Outcome> {
  const { unit } = job;
  try {
    const write = await execution.runs.tables.db.transaction(async (tx) => {
      if (unit.timeoutMs !== undefined) {
        // A statement that is still running would hold up the rollback.
        await tx.rows("select set_config('statement_timeout', least($1::text::float8, 2e9)::integer::text, true)", [
          String(unit.timeoutMs),
        ]);
      }
      const checkpoint = completed(await lend(tx.drizzle, (lent) => invoke(unit, call, execution, lent)));
      await execution.recordIn(tx, checkpoint).catch((error: unknown) => {
        if (hasCode(error, "LEASE_LOST")) execution.interrupt(error);
        throw error;
      });
      return checkpoint;
    });
    execution.journal.note(write);
    return undefined;
  } catch (error) {
    const isFromDriver = unwrapDrizzleError(error) !== error;
    const explained = isFromDriver ? toDatabaseError(error) : error;
    // A statement of the step's own that timed out came before any COMMIT, and may be that slow every time.
    const isRolledBack = isConflict(explained) || (isFromDriver && isDriverTimeout(error));
    const isRepeatable = isRolledBack
      ? rollbacks + 1 < MAX_ROLLBACKS
      : hasCode(explained, "DATABASE_UNAVAILABLE", "DATABASE_CLOSED");
    if (!isRepeatable) throw error;
    execution.runs.tables.db.logger.warn(
      `${whereOf(execution.definition)}: the step ${JSON.stringify(call.path)} of the run ${JSON.stringify(call.workflowId)} was cut short, and will be resumed. ${describeError(explained)}`,
    );
    // It costs no attempt, so nothing else paces a fault that comes back every time.
    if (!hasCode(explained, "DATABASE_CLOSED")) await sleep(backoffMs(1, REPEAT), execution.signal);
    if (isRolledBack) return execution.isHalted ? HALTED : transact(execution, job, call, completed, rollbacks + 1);
    // It may have committed with its answer lost. Only the stored journal can tell, so the run starts over from that.
    execution.interrupt(explained as Error);
    return HALTED;
  }
}

function taskFor({ definition, runs }: Execution, { unit }: Job, { input, ...call }: Call): object {
  return {
    namespace: DEFAULT_NAMESPACE,
    queue: unit.queue,
    priority: unit.priority ?? DEFAULT_PRIORITY,
    definition: runs.tables.definitionKey(definition),
    input,
    prevResults: objectJson(call.results),
    context: JSON.stringify({ ...call, results: undefined, unit: unit.id }),
  };
}
