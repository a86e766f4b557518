import type { Stored } from "../../common/stored.js";
import type { Carrier } from "../../common/telemetry.js";
import type { Database } from "../../db/database.js";
import { nowPlusMs } from "../../db/sql.js";
import { STATUS } from "../../db/status.js";
import { GroupCommit } from "../../delivery/group-commit.js";
import type { Amendment, Claim, LeaseStore, Store, Verdict } from "../../delivery/store.js";
import type { TableSet } from "./table-set.js";

/** What identifies a run. */
export interface RunRequest {
  id: string;
  name: string;
  version: number;
  input: Stored;
  parentId?: string;
  trace?: Carrier;
}

/** An attempt to record. The fields, here and below, are those of the SQL function `save`. */
export interface AttemptWrite {
  step: string;
  attempt: number;
  stepStatus: number;
  stepResult?: Stored;
  stepError?: string;
  durationMs?: number;
  isFinal?: boolean;
  retryInMs?: number;
  retryAtMs?: number;
  needsUndo?: boolean;
  task?: object;
  /** A child that starts again with this attempt, if it had failed or was cancelled. */
  retryChild?: string;
}

/** With a `status`, it ends the lease. */
export interface RunWrite extends Partial<AttemptWrite> {
  status?: number;
  dueInMs?: number;
  waitingFor?: string;
  result?: Stored;
  error?: string;
  runAttempt?: number;
  leaseMs?: number;
  /** Leaves out the NOTIFY for those who wait on the run. */
  quiet?: boolean;
  /** A run to wake in the same commit. */
  alsoWake?: string;
}

export interface RunClaim extends Claim {
  readonly fence: number;
  readonly input: Stored;
  readonly parentId: string | null;
  readonly trace?: Carrier | null;
  /** Set if the run has failed, and is being undone. */
  readonly error: string | null;
  cancelRequested: boolean;
  /** The count of attempts that a renewal last stated. */
  spent?: number;
}

type FencedWrite = RunWrite & { id: string; fence?: number; wake?: boolean };

const [LOST, CANCEL_REQUESTED] = [0, 2];

/** Writes one set of workflow tables. A run is owned through a fenced lease, as a message is. */
export class RunStore implements LeaseStore<RunClaim> {
  /** Told when a write finds that a run held here is to be cancelled. */
  readonly onCancel = new Map<string, () => void>();
  readonly #tables: TableSet;
  readonly #owner: string;
  readonly #leaseMs: number;
  readonly #inserts: GroupCommit<RunRequest & { isHeld: boolean }, boolean>;
  readonly #writes: GroupCommit<FencedWrite, number>;

  constructor(tables: TableSet, owner: string, leaseMs: number) {
    this.#tables = tables;
    this.#owner = owner;
    this.#leaseMs = leaseMs;
    this.#inserts = new GroupCommit(
      (requests) => this.#insert(tables.db, requests),
      ({ input }) => input?.length ?? 0,
    );
    this.#writes = new GroupCommit(
      (writes) => this.#save(tables.db, writes),
      ({ stepResult, result, task }) =>
        (stepResult?.length ?? 0) + (result?.length ?? 0) + (task ? JSON.stringify(task).length : 0),
    );
  }

  /** Records a new run, leased to this process. Returns nothing if the id is taken. */
  async begin(request: RunRequest): Promise<RunClaim[]> {
    if (!(await this.#inserts.add({ ...request, isHeld: true }))) return [];
    const { id, input, trace, parentId = null } = request;
    return [{ id, input, trace, parentId, fence: 1, attempt: 1, lapses: 0, error: null, cancelRequested: false }];
  }

  /** Records a new run for a worker. Resolves `false` if the id is taken. */
  async enqueue(request: RunRequest, tx: Database | undefined): Promise<boolean> {
    const pending = { ...request, isHeld: false };
    return tx ? (await this.#insert(tx, [pending]))[0] === true : this.#inserts.add(pending);
  }

  /** Leases one run, if it is due and nobody holds it. */
  async takeOver(id: string): Promise<RunClaim[]> {
    return (await this.#claim({ id, leaseMs: this.#leaseMs })).claims;
  }

  /** The due runs of one version of a workflow, as a source of work. */
  dueRuns(name: string, version: number): Store<RunClaim> {
    return {
      claim: (wanted, leaseMs) => this.#claim({ name, version, wanted, leaseMs }),
      ack: (claims) => this.ack(claims),
      amend: (amendments) => this.amend(amendments),
      watch: (wake) => this.#tables.listen("runs", name, wake),
    };
  }

  /** A write with no `status` renews the lease. */
  async write(claim: RunClaim, write: RunWrite, tx?: Database): Promise<Verdict> {
    const { id, fence } = claim;
    const fenced = { leaseMs: write.status ? undefined : this.#leaseMs, ...write, id, fence };
    const verdict = tx ? (await this.#save(tx, [fenced]))[0] : await this.#writes.add(fenced);
    if (verdict === CANCEL_REQUESTED) {
      claim.cancelRequested = true;
      this.onCancel.get(id)?.();
    }
    return verdict === LOST ? "lost" : "applied";
  }

  /** A run that ends or waits says so itself. One that is merely let go is due again. */
  ack(claims: RunClaim[]): Promise<Verdict[]> {
    return Promise.all(claims.map((claim) => this.write(claim, { status: STATUS.pending, dueInMs: 0 })));
  }

  amend(amendments: Amendment<RunClaim>[]): Promise<Verdict[]> {
    return Promise.all(amendments.map((amendment) => this.#amend(amendment)));
  }

  async #amend({ claim, action, attempt, ms = 0, error }: Amendment<RunClaim>): Promise<Verdict> {
    if (action === "hold") {
      // A checkpoint resets the count, which an ordinary renewal must not put back.
      const runAttempt = attempt === (claim.spent ?? claim.attempt) ? undefined : attempt;
      const verdict = await this.write(claim, { leaseMs: ms, runAttempt });
      claim.spent = attempt;
      return verdict;
    }
    if (action !== "bury") return this.write(claim, { status: STATUS.pending, dueInMs: ms, runAttempt: attempt });
    // It keeps killing its process. It gets one more turn to be undone, unless that is what it was doing.
    const wasUndoing = claim.error !== null || claim.cancelRequested;
    const status = wasUndoing ? STATUS.failed : STATUS.pending;
    return this.write(claim, { status, dueInMs: 0, error, alsoWake: claim.parentId ?? undefined });
  }

  async #claim(args: object): Promise<{ claims: RunClaim[]; nextInMs: number }> {
    const rows = await this.#tables.db.rows(`select ${this.#tables.name("claim")}($1::text::json)`, [
      JSON.stringify({ ...args, owner: this.#owner }),
    ]);
    const values: (RunClaim | number | null)[] = rows.map(([json]) => JSON.parse(json ?? "null"));
    const last = values.at(-1);
    return {
      claims: values.filter((value) => typeof value === "object" && value !== null),
      nextInMs: typeof last === "number" ? last : Infinity,
    };
  }

  async #insert(db: Database, requests: (RunRequest & { isHeld: boolean })[]): Promise<boolean[]> {
    const firsts = new Map(requests.toReversed().map((request) => [request.id, request]));
    const unheld = new Set(requests.flatMap(({ isHeld, name }) => (isHeld ? [] : name)));
    // In order of id, so that two processes that begin the same runs cannot deadlock.
    const ids = await db.json<string[]>(
      `with inserted as (
        insert into ${this.#tables.name("runs")}
          (id, name, version, parent_id, trace, input, status, fence, attempt, lease_until, owner, due_at, created_at)
        select id, name, version, "parentId", trace, input::json, ${STATUS.pending} + "isHeld"::integer, "isHeld"::integer, "isHeld"::integer,
          case when "isHeld" then ${nowPlusMs("$3::text::float8")} end, case when "isHeld" then $2::text end,
          statement_timestamp(), statement_timestamp()
        from json_to_recordset($1::text::json) r (id text, name text, version integer, "parentId" text, trace json, input text, "isHeld" boolean)
        order by id collate "C"
        on conflict do nothing returning id)
      select coalesce(json_agg(id), '[]')::text as ids,
        (select count(pg_notify(channel, ''))::text from unnest($4::text::text[]) channel) as notified
      from inserted`,
      [
        JSON.stringify([...firsts.values()]),
        this.#owner,
        String(this.#leaseMs),
        `{${[...unheld].map((name) => this.#tables.channel("runs", name))}}`,
      ],
    );
    const begun = new Set(ids.map((id) => firsts.get(id)));
    return requests.map((request) => begun.has(request));
  }

  async #save(db: Database, writes: FencedWrite[]): Promise<number[]> {
    const wakes = writes.flatMap(({ alsoWake }) => (alsoWake === undefined ? [] : { id: alsoWake, wake: true }));
    // Rows are locked in order of id, in which a parent comes before its children.
    const sorted: FencedWrite[] = [...writes, ...wakes].sort((a, b) => (a.id < b.id ? -1 : Number(a.id > b.id)));
    const verdicts = await db.json<number[]>(`select ${this.#tables.name("save")}($1::text::json)`, [
      JSON.stringify(sorted),
    ]);
    const verdictOf = new Map(sorted.map((write, index) => [write, verdicts[index] as number]));
    return writes.map((write) => verdictOf.get(write) as number);
  }
}
