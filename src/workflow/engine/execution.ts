import { setMaxListeners } from "node:events";
import { LeaseLostError } from "../../common/errors.js";
import type { Stored } from "../../common/stored.js";
import { after, onAbort, sleep } from "../../common/timers.js";
import type { Database } from "../../db/database.js";
import { STATUS } from "../../db/status.js";
import type { Lease } from "../../delivery/lease.js";
import { patiently, persist } from "../../delivery/persist.js";
import type { Verdict } from "../../delivery/store.js";
import { cancelled, whereOf } from "../errors.js";
import type { AttemptWrite, RunClaim, RunRequest, RunWrite } from "../storage/run-store.js";
import type { Runs } from "../storage/storage.js";
import { asId, findChild } from "./child.js";
import { runJob } from "./job.js";
import { Journal } from "./journal.js";
import {
  type Call,
  type Definition,
  type Execution,
  HALTED,
  type Job,
  type Progress,
  type Scope,
  undoOf,
} from "./model.js";

/** A run that takes longer than this starts listening for its cancellation. Quicker ones hear at a checkpoint. */
const LISTEN_AFTER_MS = 250;

/** Where a run stands when a process lets go of it. `cause` is what a step threw, if that happened here. */
export type Standing =
  | { status: "completed"; result: Stored }
  | { status: "failed"; error: string; cause?: unknown }
  | { status: "cancelled" }
  | { status: "pending" | "running" | "waiting"; readyInMs: number };

export interface ExecutionSettings {
  /** Whether it was begun by the call that now runs it, so that nobody else is likely to be waiting. */
  isOwn?: boolean;
  /** Whether its parent is running it, and so needs no waking. */
  isInline?: boolean;
  /** Takes a child as far as it goes. */
  driveChild(child: Definition, request: RunRequest, signal: AbortSignal): Promise<Standing>;
}

/** Takes one leased run as far as it goes. Each checkpoint is committed before the next step starts. */
export class RunExecution implements Execution {
  readonly definition: Definition;
  readonly runs: Runs;
  journal = new Journal([]);
  readonly #lease: Lease<RunClaim>;
  readonly #settings: ExecutionSettings;
  /** Forward; then, on failure or cancellation, letting what is under way come to rest; then undoing. */
  #phase: "forward" | "draining" | "undoing" = "forward";
  #cancelled: boolean;
  /** The latest fence under which the journal is known to be whole. */
  #fence: number;
  #forward: AbortController | undefined;
  #doomed = false;
  readonly #backoffs = new Set<AbortController>();
  #toUndo: Job[] = [];
  /** The last step's checkpoint, which shares a commit with the end of the run. */
  #deferred: AttemptWrite | undefined;

  constructor(definition: Definition, lease: Lease<RunClaim>, settings: ExecutionSettings) {
    this.definition = definition;
    this.runs = definition.runs;
    this.#lease = lease;
    this.#settings = settings;
    this.#cancelled = lease.claim.cancelRequested;
    this.#fence = lease.claim.fence;
    // Every branch and item in progress listens to it.
    setMaxListeners(0, lease.signal);
  }

  get signal(): AbortSignal {
    const { signal } = this.#lease;
    if (this.#phase !== "forward") return signal;
    if (!this.#forward) {
      const forward = new AbortController();
      this.#forward = forward;
      setMaxListeners(0, forward.signal);
      onAbort(signal, () => forward.abort(signal.reason));
      if (this.#cancelled) this.#cancel();
    }
    return this.#forward.signal;
  }

  get isDraining(): boolean {
    return this.#phase === "draining";
  }

  get isHalted(): boolean {
    return this.#lease.isAborted || this.isDraining || (this.#cancelled && this.#phase === "forward");
  }

  get isDoomed(): boolean {
    return this.#doomed && this.#phase === "forward";
  }

  doom(): void {
    this.#doomed = true;
    for (const backoff of this.#backoffs) backoff.abort();
  }

  async backOff(ms: number): Promise<void> {
    if (this.isDoomed) return;
    const backoff = new AbortController();
    const forget = onAbort(this.signal, () => backoff.abort());
    this.#backoffs.add(backoff);
    await sleep(ms, backoff.signal);
    this.#backoffs.delete(backoff);
    forget();
  }

  /** Ends the lease with the run's new standing. Resolves to nothing if it was lost or interrupted first. */
  async run(): Promise<Standing | undefined> {
    const { id, fence, error } = this.#lease.claim;
    const { store, queries, tables, leaseMs } = this.runs;
    const onCancel = (): void => this.#cancel();
    let unlisten: (() => Promise<void>) | undefined;
    const stopTimer = after(LISTEN_AFTER_MS, () => {
      const verify = (): void => void this.#lease.hold(leaseMs);
      unlisten = tables.listen("cancel", "", verify);
      verify();
    });
    store.onCancel.set(id, onCancel);
    try {
      // Read after the lease is committed, so that it holds every checkpoint of the owner before.
      if (fence > 1) this.journal = new Journal((await this.persist(() => queries.attempts(id))) ?? []);
      return await (error === null && !this.#cancelled ? this.#goForward() : this.#undo(error ?? undefined));
    } finally {
      stopTimer();
      if (store.onCancel.get(id) === onCancel) store.onCancel.delete(id);
      await unlisten?.();
    }
  }

  callFor({ unit: _unit, isLast: _isLast, ...job }: Omit<Job, "unit"> & Partial<Job>, attempt: number): Call {
    const { id: workflowId, input, trace } = this.#lease.claim;
    const { failures, generation } = this.journal.get(job.path);
    const key = `${workflowId}/${job.path.replaceAll("%", "%25").replaceAll("/", "%2F")}${generation > 0 ? `%${generation}` : ""}`;
    // It also names a child's run.
    const idempotencyKey = asId(key);
    return {
      ...job,
      workflow: this.definition.name,
      trace: trace ?? undefined,
      workflowId,
      input,
      attempt,
      failures,
      idempotencyKey,
    };
  }

  finished({ isLast: _isLast, ...job }: Job, result: Stored): void {
    const unit = this.isDraining && undoOf(job.unit);
    if (unit) this.#toUndo.push({ ...job, unit, path: `${job.path}[undo]`, result });
  }

  async record(write: AttemptWrite, defer = false): Promise<boolean> {
    if (defer && this.#phase === "forward" && !this.#cancelled) this.#deferred = write;
    else if (!(await this.#save(write))) return false;
    this.journal.note(write);
    return true;
  }

  async recordIn(tx: Database, write: AttemptWrite): Promise<void> {
    await this.#lease.perform(async (claim) => {
      // On "lost" the lease would wait for a claim in flight, which may need the connection that `tx` holds.
      if ((await this.#write(claim, write, tx)) === "lost") throw this.#lostError();
      return "applied";
    });
  }

  interrupt(reason: Error): void {
    this.#lease.abort(reason);
  }

  async persist<Result>(statement: () => Promise<Result>): Promise<Result | undefined> {
    const { signal } = this.#lease;
    const patience = { where: whereOf(this.definition), logger: this.runs.tables.db.logger, giveUp: signal };
    try {
      return await patiently(persist(statement, patience), signal);
    } catch (error) {
      this.interrupt(error as Error);
      return undefined;
    }
  }

  async withdrawTask({ workflowId, path, attempt }: Call): Promise<boolean> {
    return (await this.persist(() => this.runs.commands.withdrawTask(workflowId, path, attempt))) ?? false;
  }

  async runChild(child: Definition, call: Call, input: Stored): Promise<Progress> {
    const { name, version } = child;
    const id = await this.persist(() => findChild(child, call, input));
    if (id === undefined) return HALTED;
    const request = { id, name, version, input, parentId: call.workflowId, trace: call.trace };
    const standing = await this.persist(async () => {
      if (this.isDraining) {
        if ((await this.runs.queries.run(id))?.parentId !== call.workflowId) return { status: "cancelled" } as const;
        await this.runs.commands.cancel(request.id);
      }
      return this.#settings.driveChild(child, request, this.signal);
    });
    if (!standing) return HALTED;
    if (standing.status === "completed") return { kind: "done", result: standing.result };
    if ("readyInMs" in standing)
      return { kind: "waiting", step: call.path, until: performance.now() + standing.readyInMs };
    const how = standing.status === "failed" ? `failed. ${standing.error}` : "was cancelled.";
    return { kind: "failed", error: `The child run ${JSON.stringify(request.id)} ${how}` };
  }

  #cancel(): void {
    this.#cancelled = true;
    this.#forward?.abort(cancelled(this.#lease.claim.id));
  }

  async #goForward(): Promise<Standing | undefined> {
    const progress = await this.#walk();
    if (progress.kind === "done")
      return this.#end({ status: "completed", result: progress.result }, { result: progress.result });
    if (this.#lease.isAborted) return undefined;
    if (progress.kind === "waiting" && !this.#cancelled) return this.#suspend(progress, undefined);
    return progress.kind === "failed" ? this.#undo(progress.error, progress.cause) : this.#undo(undefined);
  }

  /** Follows the chain to the first node that is not done. While draining it visits them all. */
  async #walk(): Promise<Progress> {
    const { nodes } = this.definition;
    let scope: Scope = { prev: this.#lease.claim.input, results: [] };
    let waiting: Progress | undefined;
    for (const node of nodes) {
      const progress = await node.advance(this, { ...scope, isLast: node === nodes.at(-1) });
      if (progress.kind !== "done" && !this.isDraining) return progress;
      if (progress.kind === "waiting") waiting = progress;
      const result = progress.kind === "done" ? progress.result : null;
      if (!node.isTransparent) scope = { prev: result, results: [...scope.results, [node.name, result]] };
    }
    return waiting ?? { kind: "done", result: scope.prev };
  }

  /** Undoes the finished steps, latest first. With no `error`, the run was cancelled. */
  async #undo(error: string | undefined, cause?: unknown): Promise<Standing | undefined> {
    const hasWork = this.definition.nodes.some(({ units }) =>
      units.some((unit) => unit.compensate ?? unit.child ?? unit.queue),
    );
    if (hasWork && error !== undefined && this.#lease.claim.error === null && !(await this.#save({ error })))
      return undefined;
    this.#phase = "draining";
    const drained = await this.#walk();
    if (this.#lease.isAborted) return undefined;
    if (drained.kind === "waiting") return this.#suspend(drained, error);

    this.#phase = "undoing";
    const problems = error === undefined ? [] : [error];
    for (const job of this.#toUndo.reverse()) {
      const progress = await runJob(this, job);
      if (progress.kind === "halted") return undefined;
      if (progress.kind === "waiting") return this.#suspend(progress, error);
      if (progress.kind === "failed" && problems.length < 10) problems.push(`Could not undo. ${progress.error}`);
    }
    const said = problems.length > 0 ? problems.join("\n") : undefined;
    return this.#end(error === undefined ? { status: "cancelled" } : { status: "failed", error: String(said), cause }, {
      error: said,
    });
  }

  #suspend({ step, until }: Progress & { kind: "waiting" }, error: string | undefined): Promise<Standing | undefined> {
    const readyInMs = Math.max(0, until - performance.now());
    return this.#end(
      { status: "waiting", readyInMs },
      { waitingFor: step, error, dueInMs: until === Infinity ? undefined : readyInMs },
    );
  }

  async #save(write: RunWrite): Promise<boolean> {
    return (await this.persist(() => this.#lease.perform((claim) => this.#write(claim, write)))) ?? false;
  }

  /** A lease that lapsed carries on under a new claim if this process is the one to make it. */
  async #write(claim: RunClaim, write: RunWrite, tx?: Database): Promise<Verdict> {
    // Another owner came between, whose checkpoints the journal lacks.
    if (claim.fence > this.#fence + 1) throw this.#lostError();
    this.#fence = Math.max(this.#fence, claim.fence);
    // The new claim has cleared the mark of any news, so the run must look again before it sleeps.
    const mustLook = write.status === STATUS.waiting && claim.fence !== this.#lease.claim.fence;
    return this.runs.store.write(claim, mustLook ? { ...write, dueInMs: 0 } : write, tx);
  }

  #lostError(): Error {
    return new LeaseLostError(`The run ${JSON.stringify(this.#lease.claim.id)}`);
  }

  async #end(standing: Standing, fields: RunWrite): Promise<Standing | undefined> {
    const { isOwn, isInline } = this.#settings;
    const alsoWake = isInline ? undefined : (this.#lease.claim.parentId ?? undefined);
    const write = { ...this.#deferred, ...fields, status: STATUS[standing.status], quiet: isOwn, alsoWake };
    const applied = await this.#lease.finish(
      async (claim) => (await this.persist(() => this.#write(claim, write))) ?? "lost",
    );
    return applied && !(standing.status === "completed" && this.#cancelled) ? standing : undefined;
  }
}
