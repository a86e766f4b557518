import type { Stored } from "../../common/stored.js";
import type { Database } from "../../db/database.js";
import { epochMs, fromEpochMs, nowPlusMs } from "../../db/sql.js";
import { STATUS, statusName } from "../../db/status.js";
import type { Param } from "../../db/types.js";
import type { AttemptRow, RunFilter, RunRow } from "./records.js";
import type { TableSet } from "./table-set.js";

const msUntil = (timestamp: string): string => `extract(epoch from ${timestamp} - statement_timestamp()) * 1000`;

const RUN = `json_build_object(
  'workflowId', id, 'name', name, 'version', version, 'parentId', parent_id, 'status', ${statusName("status")},
  'waitingFor', waiting_for, 'input', input::text, 'result', result::text, 'error', error, 'owner', owner,
  'createdAt', ${epochMs("created_at")}, 'finishedAt', ${epochMs("finished_at")},
  'isLeased', coalesce(lease_until > statement_timestamp(), false), 'readyInMs', ${msUntil("coalesce(lease_until, due_at)")})::text`;

/** Reads one set of workflow tables. */
export class RunQueries {
  readonly #tables: TableSet;

  constructor(tables: TableSet) {
    this.#tables = tables;
  }

  async run(id: string, db: Database = this.#tables.db): Promise<RunRow | undefined> {
    return (await db.jsonRows<RunRow>(`select ${RUN} from ${this.#tables.name("runs")} where id = $1::text`, [id]))[0];
  }

  /** Newest first. */
  runs(filter: RunFilter): Promise<RunRow[]> {
    const runs = this.#tables.name("runs");
    const params: Param[] = [];
    const conditions = ["true"];
    function where(value: string | number | undefined, condition: (param: string) => string): void {
      if (value !== undefined) conditions.push(condition(`$${params.push(String(value))}::text`));
    }
    // As constants, so that the planner can use the partial indexes.
    if (filter.status) conditions.push(`status in (${[filter.status].flat().map((status) => STATUS[status])})`);
    where(filter.name, (name) => `name = ${name}`);
    where(filter.version, (version) => `version = ${version}::integer`);
    where(filter.parentId, (id) => `parent_id = ${id}`);
    where(filter.createdAfter?.getTime(), (ms) => `created_at >= ${fromEpochMs(`${ms}::float8`)}`);
    where(filter.createdBefore?.getTime(), (ms) => `created_at < ${fromEpochMs(`${ms}::float8`)}`);
    where(filter.overdueMs, (ms) => this.#readySince(nowPlusMs(`-${ms}::float8`)));
    where(filter.after, (id) => `(created_at, id) < ((select created_at from ${runs} where id = ${id}), ${id})`);
    const limit = `$${params.push(String(filter.limit ?? 100))}::text::integer`;
    return this.#tables.db.jsonRows(
      `select ${RUN} from ${runs} run where ${conditions.join(" and ")} order by created_at desc, id desc limit ${limit}`,
      params,
    );
  }

  /** Oldest first. */
  attempts(id: string): Promise<AttemptRow[]> {
    return this.#tables.db.jsonRows(
      `select json_build_object(
        'step', step, 'attempt', attempt, 'status', ${statusName("status")}, 'result', result::text, 'error', error,
        'startedAt', ${epochMs("started_at")}, 'finishedAt', ${epochMs("finished_at")}, 'retryInMs', ${msUntil("retry_at")},
        'isFinal', is_final, 'superseded', superseded)::text
      from ${this.#tables.name("attempts")} where run_id = $1::text order by finished_at, started_at, attempt`,
      [id],
    );
  }

  async signal(id: string, name: string): Promise<{ value: Stored } | undefined> {
    const statement = `select json_build_object('value', value::text)::text from ${this.#tables.name("signals")}
      where run_id = $1::text and name = $2::text`;
    return (await this.#tables.db.jsonRows<{ value: Stored }>(statement, [id, name]))[0];
  }

  /** Whether a run, or a queued step that it waits for, has been there for the taking since `time`. */
  #readySince(time: string): string {
    return `status < 4 and (coalesce(lease_until, due_at) <= ${time} or exists (
      select from ${this.#tables.name("attempts")} attempt
      join ${this.#tables.db.qualify("step_tasks")} task on task.id = attempt.task_id
      where attempt.run_id = run.id and attempt.status = ${STATUS.waiting} and case task.status
        when ${STATUS.pending} then coalesce(task.heartbeat_at, task.created_at)
        when ${STATUS.running} then task.lease_until end <= ${time}))`;
  }
}
