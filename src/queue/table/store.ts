import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";
import type { DrizzleDb } from "../../db/types.js";
import { pruneInPassing, prunePauseMs } from "../../delivery/pruner.js";
import type { Amendment, Claimed, Store, Verdict } from "../../delivery/store.js";
import { type ArchiveSettings, DEFAULT_ARCHIVE_MS } from "../backend.js";
import { countToClaim, idsByFence, keyOf, verdictsOf } from "../claims.js";
import type { Completions } from "../completions.js";
import { applyTerms } from "../terms.js";
import { type ClaimedColumns, laterOf, type TableClaim, toClaims } from "./claimed.js";
import { Cursor, type Visit } from "./cursor.js";
import { pollWhileIdle } from "./idle-poll.js";

/** An empty claim that takes longer has walked over dead rows, which the cursor can step around and a poll cannot. */
const QUICK_CLAIM_MS = 20;

/** One queue in the messages table. `channel` is `null` when NOTIFY is off. */
export interface TableQueue {
  readonly db: Database;
  readonly name: string;
  readonly channel: string | null;
  readonly completions: Completions;
}

interface ClaimAnswer {
  isLimited: boolean;
  now: number;
  tookMs: number;
  nextDueMs: number | null;
  visits: (Visit & ClaimedColumns)[];
}

/** One consumer's access to a table queue. The SQL is in the functions that migrations/ creates. */
export class TableStore implements Store<TableClaim> {
  readonly #queue: TableQueue;
  readonly #cursor = new Cursor();
  readonly #archiveMs: string | null;
  readonly #pruneIfDue: () => Promise<number>;
  #isWatched = false;
  #endPoll: (() => void) | undefined;
  #fitting = Infinity;
  #wake = (): void => {};

  constructor(queue: TableQueue, { archive, archiveRetentionMs = DEFAULT_ARCHIVE_MS }: ArchiveSettings) {
    const { db, name } = queue;
    this.#queue = queue;
    this.#archiveMs = archive ? String(archiveRetentionMs) : null;
    const prune = (limit: number): Promise<number> =>
      db.json(`select ${db.qualify("queue_prune")}($1::text, $2::text::integer)::text`, [name, String(limit)]);
    this.#pruneIfDue = pruneInPassing(prunePauseMs(archiveRetentionMs), prune, 1000);
  }

  async claim(limit: number, leaseMs: number, pollIntervalMs: number): Promise<Claimed<TableClaim>> {
    const { db, name, completions } = this.#queue;
    this.#endPoll?.();
    await completions.foldIfDue();
    const pruneInMs = await this.#pruneIfDue();
    const reach = this.#cursor.reach(performance.now());
    const answer = await db.value(
      `select ${db.qualify("queue_claim")}($1::text, $2::text::integer, $3::text::float8, $4::text::json, $5::text::boolean)`,
      [
        name,
        String(Math.min(limit, this.#fitting)),
        String(leaseMs),
        this.#cursor.starts(reach),
        String(reach !== "cursor"),
      ],
    );
    const texts = String(answer).split("\u0001");
    const claimed: ClaimAnswer = JSON.parse(String(texts.shift()));
    const claims: TableClaim[] = [];
    for (const visit of claimed.visits) {
      const ofPriority = toClaims(visit, texts.slice(claims.length, claims.length + visit.headers.length));
      for (const claim of ofPriority) claims.push(applyTerms(claim, claimed.now / 1000));
      const last = ofPriority.at(-1);
      if (last) visit.last = laterOf(last, visit.last);
    }
    const lookBackInMs = this.#cursor.advance(reach, claimed, performance.now());
    const nextInMs = Math.min(lookBackInMs, claimed.nextDueMs ?? Infinity);
    const { isLimited, tookMs } = claimed;
    if (claims.length > 0) this.#fitting = countToClaim(claims.length, String(answer).length);
    // A claim that a pause or a limit held back has looked at nothing.
    const isEmpty = claims.length === 0 && claimed.visits.length > 0;
    const isIdle = isEmpty && lookBackInMs === Infinity && tookMs < QUICK_CLAIM_MS;
    if (!isIdle || !this.#isWatched) return { claims, isLimited, nextInMs };
    this.#endPoll = pollWhileIdle(db, pollIntervalMs, { name, wake: this.#wake });
    return { claims, isLimited, isPolling: true, nextInMs: Math.min(nextInMs, Math.max(pruneInMs, pollIntervalMs)) };
  }

  async ack(claims: TableClaim[], tx?: DrizzleDb): Promise<Verdict[]> {
    const { db, name, channel, completions } = this.#queue;
    const answer = await db
      .within(tx)
      .json<{ lost: string[]; freed: boolean }>(
        `select ${db.qualify("queue_ack")}($1::text, $2::text::json, $3::text::float8, $4::text)`,
        [name, idsByFence(claims), this.#archiveMs, channel],
      );
    if (answer.freed) this.#wake();
    completions.appended();
    return verdictsOf(claims, answer.lost);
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
    return rows.map((row) => verdicts[keyOf(row)] ?? "lost");
  }

  watch(wake: () => void, verify: () => void): () => Promise<void> {
    const { db, name, channel } = this.#queue;
    this.#wake = wake;
    this.#isWatched = true;
    const wakes = channel === null ? {} : { [channel]: wake, [hashedName(db.schema, "revoked", name)]: verify };
    const unlisten = db.listenAll(wakes);
    return () => {
      this.#isWatched = false;
      this.#endPoll?.();
      return unlisten();
    };
  }
}
