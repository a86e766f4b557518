import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";
import type { DrizzleDb } from "../../db/types.js";
import { pruneInPassing, prunePauseMs } from "../../delivery/pruner.js";
import type { Amendment, Claimed, Store, Verdict } from "../../delivery/store.js";
import type { ArchiveSettings, MessageClaim } from "../backend.js";
import type { Completions } from "../completions.js";
import type { MessageHeaders } from "../message.js";
import { applyTerms } from "../terms.js";
import { Cursor, type Position, type Visit } from "./cursor.js";

/** One queue in the messages table. `channel` is `null` when NOTIFY is off. */
export interface TableQueue {
  readonly db: Database;
  readonly name: string;
  readonly channel: string | null;
  readonly completions: Completions;
}

interface TableClaim extends MessageClaim {
  readonly fence: number;
  /** Its `ctid` after the claim. Only a hint. */
  readonly place: string;
}

type Row = [
  id: string,
  fence: number,
  attempt: number,
  failedAttempt: number,
  dueAt: number,
  enqueuedAt: number,
  headers: MessageHeaders,
  payload: unknown,
  place: string,
];

interface ClaimAnswer {
  isLimited: boolean;
  now: number;
  tookMs: number;
  nextDueMs: number | null;
  visits: (Visit & { messages: Row[] })[];
}

/** One consumer's access to a table queue. The SQL is in the functions that migrations/ creates. */
export class TableStore implements Store<TableClaim> {
  readonly #queue: TableQueue;
  readonly #cursor = new Cursor();
  readonly #archiveMs: string | null;
  readonly #pruneIfDue: () => Promise<void>;
  #wake = (): void => {};

  constructor(queue: TableQueue, { archive, archiveRetentionMs = 7 * 86_400_000 }: ArchiveSettings) {
    const { db, name } = queue;
    this.#queue = queue;
    this.#archiveMs = archive ? String(archiveRetentionMs) : null;
    const prune = (limit: number): Promise<number> =>
      db.json(`select ${db.qualify("queue_prune")}($1::text, $2::text::integer)::text`, [name, String(limit)]);
    this.#pruneIfDue = pruneInPassing(prunePauseMs(archiveRetentionMs), prune, 1000);
  }

  async claim(limit: number, leaseMs: number): Promise<Claimed<TableClaim>> {
    const { db, name, completions } = this.#queue;
    await completions.foldIfDue();
    await this.#pruneIfDue();
    const reach = this.#cursor.reach(performance.now());
    const claimed = await db.json<ClaimAnswer>(
      `select ${db.qualify("queue_claim")}($1::text, $2::text::integer, $3::text::float8, $4::text::json, $5::text::boolean)`,
      [name, String(limit), String(leaseMs), this.#cursor.starts(reach), String(reach !== "cursor")],
    );
    const claims: TableClaim[] = [];
    for (const visit of claimed.visits) {
      // SQL promises no order for what an UPDATE returns.
      const rows = visit.messages.sort(inQueueOrder);
      for (const [id, fence, attempt, failedAttempt, , enqueuedAt, headers, payload, place] of rows) {
        claims.push(
          applyTerms(
            {
              id,
              place,
              fence,
              attempt,
              lapses: Math.max(0, attempt - 1 - failedAttempt),
              enqueuedAt,
              headers,
              payload,
            },
            claimed.now / 1000,
          ),
        );
      }
      const last = rows.at(-1);
      if (last) visit.last = laterOf([last[4], last[0]], visit.last);
    }
    const lookBackInMs = this.#cursor.advance(reach, claimed, performance.now());
    return { claims, isLimited: claimed.isLimited, nextInMs: Math.min(lookBackInMs, claimed.nextDueMs ?? Infinity) };
  }

  async ack(claims: TableClaim[], tx?: DrizzleDb): Promise<Verdict[]> {
    const { db, name, channel, completions } = this.#queue;
    const { lost, freed } = await db
      .within(tx)
      .json<{ lost: number[]; freed: boolean }>(
        `select ${db.qualify("queue_ack")}($1::text, $2::text::bigint[], $3::text::integer[], $4::text::tid[], $5::text::float8, $6::text)`,
        [
          name,
          `{${claims.map(({ id }) => id)}}`,
          `{${claims.map(({ fence }) => fence)}}`,
          `{${claims.map(({ place }) => `"${place}"`)}}`,
          this.#archiveMs,
          channel,
        ],
      );
    if (freed) this.#wake();
    completions.appended();
    const verdicts = new Array<Verdict>(claims.length).fill("applied");
    for (const position of lost) verdicts[position - 1] = "lost";
    return verdicts;
  }

  async amend(amendments: Amendment<TableClaim>[]): Promise<Verdict[]> {
    const { db, name, channel } = this.#queue;
    const rows = amendments.map(({ claim: { id, fence }, ...change }) => ({ id, fence, ...change }));
    const verdicts = await db.json<Record<string, Verdict>>(
      `select ${db.qualify("queue_amend")}($1::text, $2::text::json, $3::text)`,
      [name, JSON.stringify(rows), channel],
    );
    if (rows.some(({ action }) => action === "release")) this.#cursor.rewind();
    if (rows.some(({ action }) => action !== "hold")) this.#wake();
    return rows.map(({ id, fence }) => verdicts[`${id}:${fence}`] ?? "lost");
  }

  watch(wake: () => void, verify: () => void): () => Promise<void> {
    const { db, name, channel } = this.#queue;
    this.#wake = wake;
    return db.listenAll(channel === null ? {} : { [channel]: wake, [hashedName(db.schema, "revoked", name)]: verify });
  }
}

function laterOf(a: Position, b: Position | undefined): Position {
  return b && (b[0] > a[0] || (b[0] === a[0] && BigInt(b[1]) > BigInt(a[1]))) ? b : a;
}

function inQueueOrder(a: Row, b: Row): number {
  return a[4] - b[4] || a[0].length - b[0].length || (a[0] < b[0] ? -1 : 1);
}
