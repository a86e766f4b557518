import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { describeError } from "../common/describe-error.js";
import { InvalidArgumentError } from "../common/errors.js";
import { checkOptions, integer, is, listOf, oneOf, rule } from "../common/options.js";
import { restore, store } from "../common/stored.js";
import { Database } from "../db/database.js";
import { nowPlusMs } from "../db/sql.js";
import { STATUS } from "../db/status.js";
import { databaseRules } from "../db/types.js";
import { GroupCommit } from "../delivery/group-commit.js";
import { pruneInPassing, prunePauseMs } from "../delivery/pruner.js";
import type { Verdict } from "../delivery/store.js";
import { migrate } from "../migrate/migrate.js";
import { stepTasks } from "./tables.js";
import {
  claimTasks,
  DEFAULT_NAMESPACE,
  DEFAULT_PRIORITY,
  priorityRule,
  pruneTasks,
  settleTasks,
  type TaskWrite,
} from "./task-table.js";
import type { Fairness, NewStepTask, StepQueueMetrics, StepQueueOptions, StepTask, TaskReference } from "./types.js";

const WHERE = "PgStepQueue";
const referenceRules = {
  taskId: rule("a task's id", (id) => typeof id === "string" && /^\d{1,18}$/.test(id)),
  attempt: is.count,
};

/** The queue that carries steps to other machines, for those who bring their own workers. */
export class PgStepQueue {
  /** Its Drizzle table. */
  static readonly schema: typeof stepTasks = stepTasks;
  readonly workerId: string;
  readonly namespace: string;
  readonly #db: Database;
  readonly #table: string;
  readonly #pruneIfDue: () => Promise<number>;
  readonly #inserts = new GroupCommit<string, string>(
    (tasks) => this.#insert(this.#db, tasks),
    (task) => task.length,
  );
  readonly #writes = new GroupCommit<TaskWrite, Verdict>(
    (writes) => settleTasks(this.#db, writes),
    ({ result }) => result?.length ?? 0,
  );
  /** Where round robin stands, for each set of queues. */
  readonly #lastServed = new Map<string, string>();

  constructor(options: StepQueueOptions) {
    const rules = { ...databaseRules, db: is.db, workerId: is.name, namespace: is.name, retentionMs: is.positiveMs };
    checkOptions(WHERE, options, rules, ["db"]);
    this.workerId = options.workerId ?? `${hostname()}:${randomUUID()}`;
    this.namespace = options.namespace ?? DEFAULT_NAMESPACE;
    this.#db = Database.pooled(WHERE, options.db, options);
    this.#table = this.#db.qualify("step_tasks");
    const { retentionMs = 30 * 86_400_000 } = options;
    this.#pruneIfDue = pruneInPassing(prunePauseMs(retentionMs), (limit) =>
      pruneTasks(this.#db, this.namespace, retentionMs, limit),
    );
  }

  /** Runs `migrate` for this schema, unless the table is there. */
  async ensureTable(): Promise<void> {
    const { drizzle, schema, logger } = this.#db;
    if (!(await this.#db.hasTable(this.#table))) await migrate(drizzle, { schema, logger });
  }

  /** Adds a task, and resolves to its id. */
  async enqueue(task: NewStepTask): Promise<string> {
    const rules = {
      workflowId: is.name,
      stepName: is.name,
      queue: is.name,
      input: is.anything,
      prevResults: is.object,
      priority: priorityRule,
      tx: is.db,
    };
    checkOptions(WHERE, task, rules, ["workflowId", "stepName"]);
    const { workflowId, stepName, queue = "default", priority = DEFAULT_PRIORITY, tx } = task;
    const input = store(`${WHERE}, \`input\``, task.input);
    const prevResults = store(`${WHERE}, \`prevResults\``, task.prevResults);
    const row = JSON.stringify({ workflowId, stepName, queue, priority, input, prevResults });
    return tx ? String(await this.#insert(this.#db.within(tx), [row])) : this.#inserts.add(row);
  }

  /** Claims up to `limit` (default 1) pending tasks. `fairness` defaults to `"strict-priority"`. */
  async claim(options: { queues: readonly string[]; limit?: number; fairness?: Fairness }): Promise<StepTask[]> {
    const rules = {
      queues: listOf(is.name),
      limit: integer(0, 10_000),
      fairness: oneOf("strict-priority", "round-robin", "weighted"),
    };
    checkOptions(WHERE, options, rules, ["queues"]);
    const { limit = 1, fairness = "strict-priority" } = options;
    const queues = [...new Set(options.queues)].sort();
    const rotation = JSON.stringify(queues);
    await this.#pruneIfDue();
    const { namespace, workerId: worker } = this;
    const after = this.#lastServed.get(rotation) ?? "";
    const rows = await claimTasks(this.#db, "step_claim", {
      namespace,
      queues,
      wanted: limit,
      fairness,
      worker,
      after,
    });
    if (fairness === "round-robin") this.#lastServed.set(rotation, rows.at(-1)?.workflowId ?? after);
    return rows.map(({ fence: _fence, context: _context, ...row }) => ({
      ...row,
      taskId: row.id,
      input: restore(row.input),
      prevResults: (restore(row.prevResults) ?? {}) as StepTask["prevResults"],
      createdAt: new Date(row.createdAt),
    }));
  }

  /** Records a task's result. Resolves `false`, and changes nothing, unless this worker still holds it. */
  async complete(outcome: TaskReference & { result?: unknown; durationMs?: number }): Promise<boolean> {
    checkOptions(WHERE, outcome, { ...referenceRules, result: is.anything, durationMs: is.ms }, ["taskId"]);
    const result = store(`${WHERE}, \`result\``, outcome.result);
    return this.#write(outcome, { action: "complete", result, durationMs: outcome.durationMs });
  }

  /** Records a task's failure. Resolves `false`, and changes nothing, unless this worker still holds it. */
  async fail(outcome: TaskReference & { error: unknown; durationMs?: number }): Promise<boolean> {
    checkOptions(WHERE, outcome, { ...referenceRules, error: is.anything, durationMs: is.ms }, ["taskId"]);
    return this.#write(outcome, {
      action: "fail",
      error: describeError(outcome.error),
      durationMs: outcome.durationMs,
    });
  }

  /** Says that the task is still being worked on, so that it does not count as stuck. `false` if it was taken away. */
  async heartbeat(task: TaskReference): Promise<boolean> {
    checkOptions(WHERE, task, referenceRules, ["taskId"]);
    return this.#write(task, { action: "hold" });
  }

  /** Makes running tasks pending again: those silent for `staleTimeoutMs`, those of one worker, or both. The count. */
  async requeueStuck(options: { staleTimeoutMs?: number; claimedBy?: string }): Promise<number> {
    checkOptions(WHERE, options, { staleTimeoutMs: is.ms, claimedBy: is.name });
    const { staleTimeoutMs, claimedBy } = options;
    if (staleTimeoutMs === undefined && claimedBy === undefined) {
      throw new InvalidArgumentError(`${WHERE}: give \`requeueStuck\` a \`staleTimeoutMs\` or a \`claimedBy\`.`);
    }
    return this.#db.json(
      `with requeued as (
        update ${this.#table} set status = ${STATUS.pending}, claimed_by = null, lease_until = null, fence = fence + 1
        where id = any (array(
          select id from ${this.#table}
          where namespace = $1::text and status = ${STATUS.running}
            and ($2::text is null or heartbeat_at <= ${nowPlusMs("-$2::text::float8")}) and ($3::text is null or claimed_by = $3::text)
          order by id for update))
        returning 1)
      select count(*)::text from requeued`,
      [this.namespace, staleTimeoutMs?.toString() ?? null, claimedBy ?? null],
      { planEachTime: true },
    );
  }

  /** Counts the namespace's tasks, by queue. */
  metrics(): Promise<Record<string, StepQueueMetrics>> {
    const counts = (["pending", "running", "completed", "failed"] as const).map(
      (state) => `'${state}', count(*) filter (where status = ${STATUS[state]})`,
    );
    return this.#db.json(
      `select coalesce(json_object_agg(queue, counts), '{}')::text from (
        select queue, json_build_object(${counts}) as counts from ${this.#table} where namespace = $1::text group by queue) q`,
      [this.namespace],
    );
  }

  async #write({ taskId, attempt }: TaskReference, write: Omit<TaskWrite, "id">): Promise<boolean> {
    const holder = { id: taskId, namespace: this.namespace, worker: this.workerId, claimedAttempt: attempt };
    return (await this.#writes.add({ ...write, ...holder })) === "applied";
  }

  async #insert(db: Database, tasks: string[]): Promise<string[]> {
    return db.json(
      `with inserted as (
        insert into ${this.#table} (namespace, workflow_id, step_name, queue, priority, input, prev_results)
        select $1::text, "workflowId", "stepName", queue, priority, input::json, "prevResults"::json
        from json_to_recordset($2::text::json)
          t ("workflowId" text, "stepName" text, queue text, priority smallint, input text, "prevResults" text)
        returning id)
      select json_agg(id::text order by id)::text from inserted`,
      [this.namespace, `[${tasks}]`],
    );
  }
}
