import type { Database } from "../../db/database.js";
import { epochMs } from "../../db/sql.js";
import { type AttemptRow, type RunRow, statusName } from "./records.js";

/** Reads one set of workflow tables. */
export class RunQueries {
  readonly #db: Database;
  readonly #runs: string;
  readonly #attempts: string;

  constructor(db: Database, prefix: string) {
    this.#db = db;
    this.#runs = db.qualify(`${prefix}runs`);
    this.#attempts = db.qualify(`${prefix}attempts`);
  }

  run(id: string): Promise<RunRow | null> {
    return this.#db.json(
      `select json_build_object(
        'workflowId', id, 'name', name, 'version', version, 'status', ${statusName("status")},
        'input', input::text, 'result', result::text, 'error', error, 'owner', owner,
        'createdAt', ${epochMs("created_at")}, 'finishedAt', ${epochMs("finished_at")},
        'isLeased', coalesce(lease_until > statement_timestamp(), false))::text
      from ${this.#runs} where id = $1::text`,
      [id],
      { planEachTime: true },
    );
  }

  /** Oldest first. */
  async attempts(id: string): Promise<AttemptRow[]> {
    const rows = await this.#db.rows(
      `select json_build_object(
        'step', step, 'attempt', attempt, 'status', ${statusName("status")}, 'result', result::text, 'error', error,
        'startedAt', ${epochMs("started_at")}, 'finishedAt', ${epochMs("finished_at")},
        'retryInMs', extract(epoch from retry_at - statement_timestamp()) * 1000)::text
      from ${this.#attempts} where run_id = $1::text order by finished_at, attempt`,
      [id],
      { planEachTime: true },
    );
    return rows.map(([json]) => JSON.parse(String(json)));
  }
}
