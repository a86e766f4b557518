import { Alarm } from "../../common/alarm.js";
import { backoffMs } from "../../common/backoff.js";
import { hasCode } from "../../common/errors.js";
import { onAbort } from "../../common/timers.js";
import { isTransient } from "../../db/errors.js";
import type { Lease } from "../../delivery/lease.js";
import { patiently } from "../../delivery/persist.js";
import { conflict, runNotFound, stopped } from "../errors.js";
import type { RunRow } from "../storage/records.js";
import type { RunClaim, RunRequest } from "../storage/run-store.js";
import { type ExecutionSettings, RunExecution, type Standing } from "./execution.js";
import { type Definition, isSameValue } from "./model.js";

const WATCHING = { initialMs: 10, maxMs: 1000 };
/** Most waits are over within this many looks, and need no listening connection. */
const LOOKS_BEFORE_LISTENING = 4;

export interface DriveOptions {
  /** What to begin if the id is new, and to compare with if it is not. Without it the run must exist. */
  request?: RunRequest;
  /** Return when the run has ended; when it has ended or is waiting; or as soon as nothing can be done here. */
  until: "ended" | "waiting" | "blocked";
  /** Leaves all the work to other processes. */
  onlyWatch?: boolean;
  signal?: AbortSignal;
}

/** Sees a run along: begins it, resumes it when it is due, and otherwise waits for news of it. */
export async function drive(definition: Definition, id: string, options: DriveOptions): Promise<Standing> {
  const { store, queries, keeper, tables } = definition.runs;
  const { request, until, onlyWatch, signal } = options;
  const news = new Alarm();
  const forget = onAbort(signal, news.ring);
  let unlisten: (() => Promise<void>) | undefined;
  try {
    for (let [looks, isFirst] = [0, true]; !signal?.aborted; isFirst = false) {
      const row = request && isFirst ? undefined : await queries.run(id);
      if (row) checkSameRun(row, definition, request);
      else if (!request) throw runNotFound(id);
      const standing = row && standingOf(row);
      if (standing && !("readyInMs" in standing)) return standing;

      const isOurs = !onlyWatch && (!row || row.version === definition.version);
      if (standing && !isOurs && !onlyWatch) {
        if (until !== "ended") return { ...standing, readyInMs: Infinity };
        throw conflict(
          id,
          `under version ${row?.version}, and is unfinished. Resume it with that version of the workflow.`,
        );
      }
      if (isOurs && (!standing || standing.readyInMs <= 0)) {
        const [lease] = await keeper.acquire(() => (row || !request ? store.takeOver(id) : store.begin(request)));
        const settings = { isOwn: !row, isInline: until === "blocked" && request !== undefined };
        const reached = lease && (await executeHere(definition, lease, settings, signal));
        if (reached && (until !== "ended" || !("readyInMs" in reached))) return reached;
        if (reached || !row) continue;
      } else if (standing && (until === "blocked" || (until === "waiting" && !row?.isLeased))) {
        return standing;
      }

      if (++looks === LOOKS_BEFORE_LISTENING) unlisten = tables.listen("run", id, news.ring);
      const dueInMs = isOurs && standing && standing.readyInMs > 0 ? standing.readyInMs : Infinity;
      if (!signal?.aborted) await news.wait(Math.ceil(Math.min(dueInMs, backoffMs(looks, WATCHING))));
    }
    throw stopped(id);
  } finally {
    forget();
    await unlisten?.();
  }
}

/** Runs a leased run, with its children. */
export function execute(
  definition: Definition,
  lease: Lease<RunClaim>,
  settings: Omit<ExecutionSettings, "driveChild"> = {},
): Promise<Standing | undefined> {
  return new RunExecution(definition, lease, { ...settings, driveChild }).run();
}

/** Why a run was interrupted, if trying again at once would only meet the same fault. */
export function faultOf(lease: Lease<RunClaim>): unknown {
  const reason: unknown = lease.isAborted ? lease.signal.reason : undefined;
  return hasCode(reason, "STOPPED", "LEASE_LOST") || isTransient(reason) ? undefined : reason;
}

async function driveChild(child: Definition, request: RunRequest, signal: AbortSignal): Promise<Standing> {
  try {
    return await drive(child, request.id, { request, until: "blocked", signal });
  } catch (error) {
    if (hasCode(error, "STOPPED")) return { status: "pending", readyInMs: 0 };
    if (hasCode(error, "WORKFLOW_CONFLICT")) return { status: "failed", error: error.message };
    throw error;
  }
}

async function executeHere(
  definition: Definition,
  lease: Lease<RunClaim>,
  settings: Omit<ExecutionSettings, "driveChild">,
  signal: AbortSignal | undefined,
): Promise<Standing | undefined> {
  const forget = onAbort(signal, () => lease.abort(stopped(lease.claim.id)));
  try {
    const standing = await execute(definition, lease, settings);
    if (standing) return standing;
    const fault = faultOf(lease);
    await patiently(lease.release(), signal);
    if (fault) throw fault;
    return undefined;
  } finally {
    forget();
    lease.abandon();
  }
}

/** Throws unless the stored run is the one that was asked for. */
export function checkSameRun(row: RunRow, { name }: Definition, request: RunRequest | undefined): void {
  const id = row.workflowId;
  if (row.name !== name)
    throw conflict(id, `for the workflow ${JSON.stringify(row.name)}. Use another \`workflowId\`.`);
  if (request && !isSameValue(row.input, request.input)) {
    throw conflict(id, "with a different input. Pass the same input to resume it, or use another `workflowId`.");
  }
}

function standingOf({ status, result, error, readyInMs }: RunRow): Standing {
  if (status === "completed") return { status, result };
  if (status === "failed") return { status, error: String(error) };
  return status === "cancelled" ? { status } : { status, readyInMs: readyInMs ?? Infinity };
}
