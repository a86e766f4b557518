import type { Stored } from "../../common/stored.js";
import type { Database } from "../../db/database.js";
import { lockKey } from "../../db/sql.js";
import { STATUS } from "../../db/status.js";
import type { Param } from "../../db/types.js";
import { DEFAULT_NAMESPACE, pruneTasks } from "../../steps/task-table.js";
import type { TableSet } from "./table-set.js";

/** Changes to runs that are made from outside, with no lease. */
export class RunCommands {
  readonly #tables: TableSet;

  constructor(tables: TableSet) {
    this.#tables = tables;
  }

  signal(id: string, name: string, value: Stored): Promise<boolean> {
    return this.#call("signal", "$1::text, $2::text, $3::text::json", [id, name, value]);
  }

  cancel(id: string): Promise<boolean> {
    return this.#call("cancel", "$1::text", [id]);
  }

  retry(id: string): Promise<boolean> {
    return this.#call("retry", "$1::text, false", [id]);
  }

  /** One batch each of runs and of their tasks. Resolves to the number of rows. */
  async prune(retentionMs: number, limit: number): Promise<number> {
    const rows = await this.#call<number>("prune", "$1::text::float8, $2::text::integer", [
      String(retentionMs),
      String(limit),
    ]);
    return rows + (await pruneTasks(this.#tables.db, DEFAULT_NAMESPACE, retentionMs, limit));
  }

  /** Takes back an attempt's task, and tells whether it is now certain not to be running or to have succeeded. */
  async withdrawTask(id: string, step: string, attempt: number): Promise<boolean> {
    const { db } = this.#tables;
    const tasks = db.qualify("step_tasks");
    const withdrawn = await db.value(
      `update ${tasks} set status = ${STATUS.cancelled}, finished_at = statement_timestamp(), fence = fence + 1
      where id = (
        select id from ${tasks}
        where id = (select task_id from ${this.#tables.name("attempts")} where run_id = $1::text and step = $2::text and attempt = $3::text::integer)
          and (status in (${STATUS.pending}, ${STATUS.cancelled}) or lease_until <= statement_timestamp())
        for update skip locked)
      returning id::text`,
      [id, step, String(attempt)],
      { planEachTime: true },
    );
    return withdrawn !== null;
  }

  /** Waits for the run's lock, which is then held until `tx` ends. */
  async lock(tx: Database, id: string, advisory: boolean): Promise<void> {
    if (advisory) return tx.lock(lockKey(tx.schema, this.#tables.prefix, id));
    // Not the run's own row, whose lock would hold up the checkpoints of every run that shares a commit with it.
    const locks = this.#tables.name("locks");
    await tx.rows(`insert into ${locks} values ($1::text)`, [id]);
    await tx.rows(`delete from ${locks} where run_id = $1::text`, [id]);
  }

  /** Restores missing rows of the lookup table. It writes only if there are any. */
  async seedLookups(): Promise<void> {
    const { db } = this.#tables;
    const statuses = this.#tables.name("statuses");
    const missing = `select id, name from unnest('{${Object.keys(STATUS)}}'::text[]) with ordinality s (name, id)
      where id not in (select id from ${statuses})`;
    if (await db.value(`select name from (${missing}) m`))
      await db.rows(`insert into ${statuses} ${missing} on conflict do nothing`);
  }

  #call<Result>(name: string, args: string, params: Param[]): Promise<Result> {
    return this.#tables.db.json(`select ${this.#tables.name(name)}(${args})::text`, params);
  }
}
