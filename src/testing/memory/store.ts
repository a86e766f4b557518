import { setImmediate as nextTurn } from "node:timers/promises";
import type { Amendment, Claimed, Store, Verdict } from "../../delivery/store.js";
import { type ArchiveSettings, DEFAULT_ARCHIVE_MS, type MessageClaim } from "../../queue/backend.js";
import { countLapses } from "../../queue/claims.js";
import { applyTerms } from "../../queue/terms.js";
import type { Entry, Messages } from "./messages.js";

interface MemoryClaim extends MessageClaim {
  readonly fence: number;
}

/** One consumer's access to an in-memory queue. */
export class MemoryStore implements Store<MemoryClaim> {
  readonly #messages: Messages;
  readonly #archiveMs: number | undefined;

  constructor(messages: Messages, { archive, archiveRetentionMs = DEFAULT_ARCHIVE_MS }: ArchiveSettings) {
    this.#messages = messages;
    this.#archiveMs = archive ? archiveRetentionMs : undefined;
  }

  async claim(limit: number, leaseMs: number): Promise<Claimed<MemoryClaim>> {
    const messages = this.#messages;
    // A turn of the event loop, as a query takes, so that a handler that always fails cannot starve timers.
    await nextTurn();
    if (messages.isPaused || messages.advancing > 0) return { claims: [], nextInMs: Infinity };
    const now = messages.now();
    const due = messages.due(now);
    const claims = due.slice(0, limit).map((entry) => this.#lease(entry, now, leaseMs));
    let nextInMs = due.length > limit ? 0 : Infinity;
    for (const { dueAt, leaseUntil = dueAt } of messages.inState(undefined)) {
      if (leaseUntil > now) nextInMs = Math.min(nextInMs, leaseUntil - now);
    }
    return { claims, nextInMs };
  }

  async ack(claims: MemoryClaim[]): Promise<Verdict[]> {
    const messages = this.#messages;
    const at = messages.now();
    const verdicts = claims.map((claim): Verdict => {
      const entry = this.#held(claim);
      if (!entry) return "lost";
      if (this.#archiveMs !== undefined) entry.archived = { at, until: at + this.#archiveMs };
      messages.live.delete(entry.id);
      messages.acked.push(entry);
      messages.completed++;
      return "applied";
    });
    messages.changed();
    return verdicts;
  }

  async amend(amendments: Amendment<MemoryClaim>[]): Promise<Verdict[]> {
    const now = this.#messages.now();
    const verdicts = amendments.map(({ claim, action, attempt, ms = 0, error }): Verdict => {
      const entry = this.#held(claim);
      if (!entry || (action === "hold" && entry.leaseUntil === undefined)) return "lost";
      entry.attempt = attempt;
      entry.leaseUntil = action === "hold" ? now + ms : undefined;
      if (action === "retry") entry.dueAt = now + ms;
      if (action === "retry" || action === "bury") entry.failedAttempt = attempt;
      entry.isDead = action === "bury";
      entry.lastError = error ?? entry.lastError;
      return "applied";
    });
    this.#messages.changed();
    return verdicts;
  }

  watch(wake: () => void, verify: () => void): () => Promise<void> {
    const watcher = { wake, verify };
    this.#messages.watchers.add(watcher);
    return async () => {
      this.#messages.watchers.delete(watcher);
    };
  }

  #lease(entry: Entry, now: number, leaseMs: number): MemoryClaim {
    entry.leaseUntil = now + leaseMs;
    const [fence, attempt] = [++entry.fence, ++entry.attempt];
    const { id, headers, enqueuedAt } = this.#messages.row(entry);
    const lapses = countLapses(attempt, entry.failedAttempt);
    return applyTerms({ id, fence, attempt, lapses, enqueuedAt, payload: entry.payload, headers: headers ?? {} }, now);
  }

  #held({ id, fence }: MemoryClaim): Entry | undefined {
    const entry = this.#messages.live.get(id);
    return entry?.fence === fence ? entry : undefined;
  }
}
