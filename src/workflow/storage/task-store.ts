import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";
import { GroupCommit } from "../../delivery/group-commit.js";
import type { Amendment, Claim, Store, Verdict } from "../../delivery/store.js";
import { claimTasks, settleTasks, type TaskRow, type TaskWrite } from "../../steps/task-table.js";

export interface TaskClaim extends Claim, Omit<TaskRow, "id" | "attempt"> {}

/** One worker's access to the queued steps of a workflow definition. */
export class TaskStore implements Store<TaskClaim> {
  readonly #db: Database;
  readonly #source: { definition: string; queues: readonly string[]; worker: string };
  readonly #writes: GroupCommit<TaskWrite, Verdict>;

  constructor(db: Database, source: { definition: string; queues: readonly string[]; worker: string }) {
    this.#db = db;
    this.#source = source;
    this.#writes = new GroupCommit(
      (writes) => settleTasks(db, writes),
      ({ result }) => result?.length ?? 0,
    );
  }

  async claim(wanted: number, leaseMs: number): Promise<{ claims: TaskClaim[]; nextInMs: number }> {
    const rows = await claimTasks(this.#db, "step_lease", { ...this.#source, wanted, leaseMs });
    // A failure ends a task, so every earlier attempt at one was a lapse.
    return {
      claims: rows.map((row) => ({ ...row, lapses: row.attempt - 1 })),
      nextInMs: rows.length < wanted ? Infinity : 0,
    };
  }

  write({ id, fence }: TaskClaim, write: Omit<TaskWrite, "id">): Promise<Verdict> {
    return this.#writes.add({ ...write, id, fence });
  }

  /** A task that ends says so itself. One that is merely let go is pending again. */
  ack(claims: TaskClaim[]): Promise<Verdict[]> {
    return this.amend(claims.map((claim) => ({ claim, action: "release", attempt: claim.attempt - 1 })));
  }

  amend(amendments: Amendment<TaskClaim>[]): Promise<Verdict[]> {
    return Promise.all(
      amendments.map(({ claim, action, attempt, ms, error }) => {
        if (action === "hold") return this.write(claim, { action, attempt, leaseMs: ms });
        return this.write(
          claim,
          action === "bury" ? { action: "fail", attempt, error, isFinal: true } : { action: "release", attempt },
        );
      }),
    );
  }

  watch(wake: () => void): () => Promise<void> {
    return this.#db.listen(hashedName(this.#db.schema, "tasks", this.#source.definition), wake);
  }
}
