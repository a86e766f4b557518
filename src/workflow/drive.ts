import { isDeepStrictEqual } from "node:util";
import { backoffMs } from "../common/backoff.js";
import { onAbort, sleep } from "../common/timers.js";
import type { Lease } from "../delivery/lease.js";
import { patiently } from "../delivery/persist.js";
import { conflict, stopped } from "./errors.js";
import { type Ending, Execution } from "./execution.js";
import type { Step } from "./step.js";
import type { RunRow } from "./storage/records.js";
import type { RunClaim, RunRequest } from "./storage/run-store.js";
import type { Runs } from "./storage/storage.js";
import { restore } from "./values.js";

const WATCHING = { initialMs: 10, maxMs: 500 };

/** Sees a run to its end: begins it, resumes it, or waits while another process has it. */
export async function drive(
  runs: Runs,
  steps: readonly Step[],
  request: RunRequest,
  signal: AbortSignal | undefined,
): Promise<Ending> {
  const { store, queries, keeper } = runs;

  async function execute(lease: Lease<RunClaim>, isNew: boolean): Promise<Ending | undefined> {
    const forget = onAbort(signal, () => lease.abort(stopped(request.id)));
    try {
      // Read after the lease is committed, so that it holds every checkpoint of the owner before.
      const history = isNew ? [] : await queries.attempts(request.id);
      const ending = await new Execution(runs, request, lease).run(steps, history);
      if (!ending && !lease.isSettled) await patiently(lease.release(), lease.signal);
      return ending;
    } finally {
      forget();
      lease.abandon();
    }
  }

  let exists = false;
  for (let looks = 0; !signal?.aborted; ) {
    const row: RunRow | null = exists ? await queries.run(request.id) : null;
    const ending = row && endingOf(row, request);
    if (ending) return ending;
    if (row?.isLeased) {
      await sleep(backoffMs(++looks, WATCHING), signal);
      continue;
    }
    const [lease] = await keeper.acquire(() => (row ? store.takeOver(request.id) : store.begin(request)));
    const reached = lease && (await execute(lease, !row));
    if (reached) return reached;
    exists = true;
  }
  throw stopped(request.id);
}

/** How the run ended, if it has. Throws if it is not the run that was asked for. */
function endingOf(row: RunRow, { id, name, version, input }: RunRequest): Ending | undefined {
  if (row.name !== name)
    throw conflict(id, `for the workflow ${JSON.stringify(row.name)}. Use another \`workflowId\`.`);
  if (row.input !== input && !isDeepStrictEqual(restore(row.input), restore(input))) {
    throw conflict(id, "with a different input. Pass the same input to resume it, or use another `workflowId`.");
  }
  if (row.status === "completed") return { status: "completed", result: row.result };
  if (row.status === "failed") return { status: "failed", error: String(row.error) };
  if (row.version !== version) {
    throw conflict(id, `under version ${row.version}, and is unfinished. Resume it with that version of the workflow.`);
  }
  return undefined;
}
