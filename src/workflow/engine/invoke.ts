import { backoffMs } from "../../common/backoff.js";
import { describeError } from "../../common/describe-error.js";
import { isPermanent, PermanentError } from "../../common/errors.js";
import { restore, type Stored, store } from "../../common/stored.js";
import { type Operation, telemetry } from "../../common/telemetry.js";
import { onAbort, withTimeout } from "../../common/timers.js";
import type { DrizzleDb } from "../../db/types.js";
import type { Call, Unit } from "./model.js";

/** Decoded afresh for each call, so that one step changing a value cannot make a replay differ. */
export function contextOf(call: Call, source: { readonly signal: AbortSignal }, tx?: DrizzleDb): never {
  let results: object | undefined;
  const context = {
    workflowId: call.workflowId,
    input: restore(call.input),
    prev: restore(call.prev),
    get results() {
      results ??= Object.fromEntries(call.results.map(([name, stored]) => [name, restore(stored)]));
      return results;
    },
    attempt: call.attempt,
    idempotencyKey: call.idempotencyKey,
    get signal() {
      return source.signal;
    },
  };
  if (call.index !== undefined) Object.assign(context, { item: restore(call.item ?? null), index: call.index });
  if (call.result !== undefined) Object.assign(context, { result: restore(call.result) });
  if (tx) Object.assign(context, { tx });
  return context as never;
}

/** Calls a unit's code within its timeout, and encodes what it returns. */
export async function invoke(
  unit: Unit,
  call: Call,
  source: { readonly signal: AbortSignal },
  tx?: DrizzleDb,
): Promise<Stored> {
  const run = (): unknown =>
    unit.timeoutMs === undefined
      ? unit.run(contextOf(call, source, tx))
      : callWithin(unit.timeoutMs, source.signal, (timed) => unit.run(contextOf(call, timed, tx)));
  const otel = telemetry();
  const value = await (otel ? otel.observe(operationOf(unit, call), run) : run());
  // Nobody reads what a compensation returns.
  if (call.result !== undefined) return null;
  try {
    return store("Its result cannot be stored", value);
  } catch (error) {
    // The step has had its effect, and a retry would only have it again.
    throw new PermanentError((error as Error).message);
  }
}

function operationOf(unit: Unit, { workflow, workflowId, path, attempt, trace }: Call): Operation {
  return {
    name: `step ${workflow}.${unit.id}`,
    kind: "INTERNAL",
    metric: "millrace.step.duration",
    labels: { "millrace.workflow.name": workflow, "millrace.step.name": unit.id },
    details: { "millrace.workflow.id": workflowId, "millrace.step.path": path, "millrace.attempt": attempt },
    from: trace,
  };
}

async function callWithin(
  timeoutMs: number,
  outer: AbortSignal,
  run: (timed: AbortController) => unknown,
): Promise<unknown> {
  const timed = new AbortController();
  const forget = onAbort(outer, () => timed.abort(outer.reason));
  try {
    return await withTimeout(run(timed), timeoutMs, timed);
  } finally {
    forget();
  }
}

export function maxAttemptsOf({ retry }: Unit): number {
  return retry ? (retry.maxAttempts ?? 3) : 1;
}

/** What a failed attempt means for its step. */
export function judge(
  unit: Unit,
  { failures }: Call,
  cause: unknown,
): { error: string; isFinal: boolean; retryInMs?: number } {
  const isFinal = failures + 1 >= maxAttemptsOf(unit) || isPermanent(cause);
  return {
    error: describeError(cause),
    isFinal,
    retryInMs: isFinal ? undefined : backoffMs(failures + 1, unit.retry?.backoff),
  };
}
