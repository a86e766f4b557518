import type { DrizzleDb } from "../../db/types.js";
import { pruneInPassing, prunePauseMs } from "../../delivery/pruner.js";
import type { Amendment, Store, Verdict } from "../../delivery/store.js";
import type { ArchiveSettings, MessageClaim } from "../../queue/backend.js";
import { compareIds, countLapses, countToClaim, idsByFence, keyOf, verdictsOf } from "../../queue/claims.js";
import type { MessageHeaders } from "../../queue/message.js";
import { applyTerms } from "../../queue/terms.js";
import { pgmqDatabase } from "../database.js";
import { createQueue } from "../functions/queues.js";
import { insertChannel } from "../names.js";
import { type ReadMode, readCall } from "../read-mode.js";
import { ackSql, amendSql, claimSql, plainReadSql, pruneArchiveSql } from "./statements.js";
import { type PgmqTables, revokedChannel } from "./tables.js";

/** The consumer options that only `PgmqQueue` has. */
export interface PgmqConsumeExtras {
  /** Which of pgmq's reads to use. Its `vt` is the lease unless `vtSeconds` is given, and its `qty` caps each read. */
  readMode?: ReadMode;
}

interface PgmqClaim extends MessageClaim {
  fence: string;
}

type Details = [attempt: number, enqueuedAt: number, headers?: MessageHeaders, failedAttempt?: number];

// A plan cached while the queue was empty would scan the whole table once it is full.
const UNPREPARED = { planEachTime: true };

/** One consumer's access to a pgmq queue. */
export class PgmqStore implements Store<PgmqClaim> {
  readonly vtSeconds: number | undefined;
  readonly #queue: PgmqTables;
  readonly #mode: ReadMode | undefined;
  readonly #ackSql: string;
  readonly #pruneIfDue: (() => Promise<number>) | undefined;
  #fitting = Infinity;
  #wake = (): void => {};

  constructor(queue: PgmqTables, { readMode, archive, archiveRetentionMs }: PgmqConsumeExtras & ArchiveSettings) {
    this.vtSeconds = readMode?.vt || undefined;
    this.#queue = queue;
    this.#mode = readMode;
    this.#ackSql = ackSql(queue, archive);
    // The archive may be other clients' too, so it is pruned only on request.
    if (archiveRetentionMs !== undefined) {
      this.#pruneIfDue = pruneInPassing(prunePauseMs(archiveRetentionMs), (limit) =>
        queue.db.json(pruneArchiveSql(queue), [String(archiveRetentionMs), String(limit)], UNPREPARED),
      );
    }
  }

  async claim(limit: number, leaseMs: number): Promise<{ claims: PgmqClaim[]; nextInMs: number }> {
    const { db, name, completions, hasLastReadAt, isPartitioned } = this.#queue;
    await completions?.foldIfDue();
    await this.#pruneIfDue?.();
    const { kind = "standard", qty: most = Infinity, conditional, pollIntervalMs = Infinity } = this.#mode ?? {};
    const qty = Math.min(limit, most, this.#fitting);
    // The waiting of a long poll happens in the consumer, where it holds no connection and can be stopped.
    const mode = {
      kind: kind === "poll" ? "standard" : kind,
      vt: Math.ceil(leaseMs / 1000),
      qty,
      conditional,
    } as const;
    const { from, params, needs } = readCall(name, mode);
    const reading = needs ? pgmqDatabase(db.drizzle, { queue: name, needs }) : db;

    const isPlain = mode.kind === "standard" && !conditional && hasLastReadAt && !isPartitioned;
    const read = isPlain ? plainReadSql(this.#queue) : `select * from ${from}`;
    const rows = await reading.rows(claimSql(this.#queue, read), params, UNPREPARED);
    const [now, nextDueMs]: [number, number | null] = JSON.parse(String(rows.findLast(([id]) => !id)?.[2]));
    const claims: PgmqClaim[] = [];
    let size = 0;
    for (const [id, fence, details, payload] of rows) {
      if (!id || !fence || !details || !payload) continue;
      size += details.length + payload.length;
      const [attempt, enqueuedAt, headers = {}, failedAttempt = 0]: Details = JSON.parse(details);
      const lapses = countLapses(attempt, failedAttempt);
      claims.push(applyTerms({ id, fence, attempt, lapses, enqueuedAt, headers, payload }, now));
    }
    if (size > 0) this.#fitting = countToClaim(claims.length, size);
    // pgmq promises no order for what a read returns, except that round robin interleaves its groups.
    if (kind !== "groupedRoundRobin") claims.sort((a, b) => compareIds(a.id, b.id));
    return { claims, nextInMs: claims.length < qty ? Math.min(pollIntervalMs, nextDueMs ?? Infinity) : 0 };
  }

  async ack(claims: PgmqClaim[], tx?: DrizzleDb): Promise<Verdict[]> {
    const { db, completions } = this.#queue;
    const params = [idsByFence(claims), String(claims.length), completions?.key ?? null];
    const lost = await db.within(tx).json<string[]>(this.#ackSql, params, UNPREPARED);
    completions?.appended();
    // Settling the head of a group is what makes its next message readable.
    if (this.#mode?.kind.startsWith("grouped")) this.#wake();
    return verdictsOf(claims, lost);
  }

  async amend(amendments: Amendment<PgmqClaim>[]): Promise<Verdict[]> {
    const { db, name, deadName, channel } = this.#queue;
    const anyBuried = amendments.some(({ action }) => action === "bury");
    const anyFreed = amendments.some(({ action }) => action !== "hold");
    if (anyBuried) await createQueue(db.drizzle, deadName);
    const changes = Object.fromEntries(amendments.map(({ claim, ...change }) => [keyOf(claim), change]));
    const fences = await db.json<Record<string, string | null>>(
      amendSql(this.#queue, anyBuried),
      [
        `{${amendments.map(({ claim }) => claim.id)}}`,
        JSON.stringify(changes),
        anyFreed ? channel : null,
        name.toLowerCase(),
      ],
      UNPREPARED,
    );
    if (anyFreed) this.#wake();
    return amendments.map(({ claim }) => {
      const fence = fences[keyOf(claim)];
      if (typeof fence !== "string") return fence === null ? "busy" : "lost";
      claim.fence = fence;
      return "applied";
    });
  }

  watch(wake: () => void, verify: () => void): () => Promise<void> {
    const { db, name, channel } = this.#queue;
    this.#wake = wake;
    return db.listenAll(
      channel === null ? {} : { [channel]: wake, [insertChannel(name)]: wake, [revokedChannel(this.#queue)]: verify },
    );
  }
}
