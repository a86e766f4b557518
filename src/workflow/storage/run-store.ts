import type { Database } from "../../db/database.js";
import { nowPlusMs } from "../../db/sql.js";
import { GroupCommit } from "../../delivery/group-commit.js";
import type { Amendment, Claim, LeaseStore, Verdict } from "../../delivery/store.js";
import type { Stored } from "../values.js";
import { STATUS } from "./records.js";

/** What identifies a run. */
export interface RunRequest {
  id: string;
  name: string;
  version: number;
  input: Stored;
}

/** An attempt to record, the run's end, or both. The fields are those of the SQL function `save`. */
export interface RunWrite {
  status?: number;
  result?: Stored;
  error?: string;
  step?: string;
  attempt?: number;
  stepStatus?: number;
  stepResult?: Stored;
  stepError?: string;
  durationMs?: number;
  retryInMs?: number;
}

export interface RunClaim extends Claim {
  readonly fence: number;
  /** What acknowledging the claim writes. */
  ending?: RunWrite;
}

type FencedWrite = RunWrite & { id: string; fence: number; leaseMs?: number };

export interface RunStoreSettings {
  prefix: string;
  owner: string;
  leaseMs: number;
}

/** Writes one set of workflow tables. A run is owned through a fenced lease, as a message is. */
export class RunStore implements LeaseStore<RunClaim> {
  readonly #db: Database;
  readonly #settings: RunStoreSettings;
  readonly #runs: string;
  readonly #beginnings: GroupCommit<RunRequest, boolean>;
  readonly #writes: GroupCommit<FencedWrite, Verdict>;

  constructor(db: Database, settings: RunStoreSettings) {
    this.#db = db;
    this.#settings = settings;
    this.#runs = db.qualify(`${settings.prefix}runs`);
    this.#beginnings = new GroupCommit(
      (requests) => this.#insert(requests),
      ({ input }) => input?.length ?? 0,
    );
    this.#writes = new GroupCommit(
      (writes) => this.#save(writes),
      ({ stepResult, result }) => (stepResult?.length ?? 0) + (result?.length ?? 0),
    );
  }

  /** Records a new run, leased to this process. Returns nothing if the id is taken. */
  async begin(request: RunRequest): Promise<RunClaim[]> {
    return (await this.#beginnings.add(request)) ? [claimOf(request.id, 1)] : [];
  }

  /** Leases an unfinished run that nobody holds. */
  async takeOver(id: string): Promise<RunClaim[]> {
    const { owner, leaseMs } = this.#settings;
    const fence = await this.#db.value(
      `update ${this.#runs}
      set fence = fence + 1, lease_until = ${nowPlusMs("$3::text::float8")}, owner = $2::text, status = ${STATUS.running}
      where id = $1::text and status < ${STATUS.completed} and (lease_until is null or lease_until <= statement_timestamp())
      returning fence::text`,
      [id, owner, String(leaseMs)],
      { planEachTime: true },
    );
    return fence === null ? [] : [claimOf(id, Number(fence))];
  }

  /** Records an attempt, and renews the lease. */
  checkpoint({ id, fence }: RunClaim, write: RunWrite): Promise<Verdict> {
    return this.#writes.add({ ...write, id, fence, leaseMs: this.#settings.leaseMs });
  }

  ack(claims: RunClaim[]): Promise<Verdict[]> {
    return Promise.all(claims.map(({ id, fence, ending }) => this.#writes.add({ ...ending, id, fence })));
  }

  amend(amendments: Amendment<RunClaim>[]): Promise<Verdict[]> {
    return Promise.all(
      amendments.map(({ claim: { id, fence }, action, ms }) =>
        this.#writes.add(action === "hold" ? { id, fence, leaseMs: ms } : { id, fence, status: STATUS.pending }),
      ),
    );
  }

  async #insert(requests: RunRequest[]): Promise<boolean[]> {
    const { owner, leaseMs } = this.#settings;
    const firsts = new Map(requests.toReversed().map((request) => [request.id, request]));
    // In order of id, so that two processes that begin the same runs cannot deadlock.
    const ids = await this.#db.json<string[]>(
      `with inserted as (
        insert into ${this.#runs} (id, name, version, input, status, fence, lease_until, owner, created_at)
        select id, name, version, input::json, ${STATUS.running}, 1, ${nowPlusMs("$3::text::float8")}, $2::text,
          statement_timestamp()
        from json_to_recordset($1::text::json) r (id text, name text, version integer, input text) order by id
        on conflict do nothing returning id)
      select coalesce(json_agg(id), '[]')::text from inserted`,
      [JSON.stringify([...firsts.values()]), owner, String(leaseMs)],
    );
    const begun = new Set(ids.map((id) => firsts.get(id)));
    return requests.map((request) => begun.has(request));
  }

  async #save(writes: FencedWrite[]): Promise<Verdict[]> {
    const save = this.#db.qualify(`${this.#settings.prefix}save`);
    const applied = new Set(await this.#db.json<number[]>(`select ${save}($1::text::json)`, [JSON.stringify(writes)]));
    return writes.map((_, index) => (applied.has(index + 1) ? "applied" : "lost"));
  }
}

function claimOf(id: string, fence: number): RunClaim {
  return { id, fence, attempt: 1, lapses: 0 };
}
