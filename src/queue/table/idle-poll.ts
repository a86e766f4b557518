import { after, endsWithin } from "../../common/timers.js";
import type { Database } from "../../db/database.js";
import type { DrizzleDb } from "../../db/types.js";

/** After this long each consumer claims for itself, so that one dead connection cannot stall them all. */
const PATIENCE_MS = 500;

interface Member {
  name: string;
  wake(): void;
}

const polls = new WeakMap<DrizzleDb, Map<string, IdlePoll>>();

/** Polls for an idle consumer, and wakes it when its queue may have work. Returns the way to end that. */
export function pollWhileIdle(db: Database, intervalMs: number, member: Member): () => void {
  const key = `${intervalMs} ${db.schema}`;
  const byKey = polls.get(db.drizzle) ?? new Map<string, IdlePoll>();
  const poll = byKey.get(key) ?? new IdlePoll(db, intervalMs);
  polls.set(db.drizzle, byKey.set(key, poll));
  return poll.add(member);
}

/** How soon each queue's first live message is due. */
export async function firstDueInMs(db: Database, names: string[]): Promise<number[]> {
  const statement = `select ${db.qualify("queue_first_due")}($1::text::json)`;
  return (await db.json<(number | null)[]>(statement, [JSON.stringify(names)])).map((ms) => ms ?? Infinity);
}

/** One timer and one statement for any number of idle consumers. */
class IdlePoll {
  readonly #db: Database;
  readonly #intervalMs: number;
  readonly #members = new Set<Member>();
  #cancel: (() => void) | undefined;
  #isAsking = false;

  constructor(db: Database, intervalMs: number) {
    this.#db = db;
    this.#intervalMs = intervalMs;
  }

  add(member: Member): () => void {
    this.#members.add(member);
    this.#cancel ??= after(this.#intervalMs, this.#poll);
    return () => {
      this.#members.delete(member);
      if (this.#members.size > 0) return;
      this.#cancel?.();
      this.#cancel = undefined;
    };
  }

  readonly #poll = async (): Promise<void> => {
    this.#cancel = after(this.#intervalMs, this.#poll);
    const members = [...this.#members];
    const dueInMs = this.#isAsking ? [] : await this.#ask(members);
    // With no answer all are woken, and their own claims report what is wrong.
    for (const [index, member] of members.entries()) if ((dueInMs[index] ?? 0) < this.#intervalMs) member.wake();
  };

  async #ask(members: Member[]): Promise<number[]> {
    this.#isAsking = true;
    const names = members.map(({ name }) => name);
    const answer = firstDueInMs(this.#db, names).catch(() => []);
    answer.then(() => {
      this.#isAsking = false;
    });
    return (await endsWithin(PATIENCE_MS, answer)) ? answer : [];
  }
}
