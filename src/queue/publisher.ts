import type { Database } from "../db/database.js";
import { countFitting, GroupCommit } from "../delivery/group-commit.js";
import type { QueueBackend } from "./backend.js";
import type { PublishOptions } from "./options.js";
import type { Outgoing } from "./outgoing.js";
import type { Payloads } from "./payloads.js";
import { type Terms, withTerms } from "./terms.js";

type Options = PublishOptions & { priority?: number };
type Inserter = Pick<QueueBackend<object, object>, "db" | "insert" | "insertKeyed">;

const sizeOf = ({ payload, headers }: Outgoing): number => payload.length + headers.length;

/** Writes one queue's messages. */
export class Publisher {
  readonly #where: string;
  readonly #backend: Inserter;
  readonly #payloads: Payloads<unknown>;
  readonly #group: GroupCommit<Outgoing, string>;

  constructor(where: string, backend: Inserter, payloads: Payloads<unknown>) {
    this.#where = where;
    this.#backend = backend;
    this.#payloads = payloads;
    this.#group = new GroupCommit((messages) => backend.insert(backend.db, messages), sizeOf);
  }

  async one(value: unknown, options: Options): Promise<string> {
    const encoded = this.#payloads.encode(value);
    const message = outgoingTemplate(this.#payloads, options)(typeof encoded === "string" ? encoded : await encoded);
    const db = this.#backend.db.within(options.tx);
    // A key may be locked by someone's open transaction, which must not hold up a whole group.
    const keyed = this.#backend.insertKeyed?.(db, [message], options);
    if (!keyed && !options.tx) return this.#group.add(message);
    const [id] = await (keyed ?? this.#backend.insert(db, [message]));
    return id as string;
  }

  async many(values: readonly unknown[], options: Options): Promise<string[]> {
    const toMessage = outgoingTemplate(this.#payloads, options);
    const messages: Outgoing[] = [];
    for (const value of values) {
      const encoded = this.#payloads.encode(value, `${this.#where}, item ${messages.length} of the batch`);
      messages.push(toMessage(typeof encoded === "string" ? encoded : await encoded));
    }
    const db = this.#backend.db.within(options.tx);
    const keyed = messages.length > 0 && this.#backend.insertKeyed?.(db, messages, options);
    if (keyed) return keyed;
    const fitsOneStatement = countFitting(messages, 0, sizeOf, Infinity) === messages.length;
    return fitsOneStatement ? this.#insertAll(db, messages) : db.transaction((tx) => this.#insertAll(tx, messages));
  }

  async #insertAll(db: Database, messages: Outgoing[]): Promise<string[]> {
    let ids: string[] = [];
    while (ids.length < messages.length) {
      const end = ids.length + countFitting(messages, ids.length, sizeOf, Infinity);
      ids = ids.concat(await this.#backend.insert(db, messages.slice(ids.length, end)));
    }
    return ids;
  }
}

/** Gives the message for each payload that is published with these options. */
export function outgoingTemplate(payloads: Payloads<unknown>, options: Options & Terms): (payload: string) => Outgoing {
  const { delay = 0, priority = 0 } = options;
  const headers = payloads.encodeHeaders(withTerms(options.headers, options));
  // Before 1970 is as overdue as a message can be, and keeps due times exact as JavaScript numbers.
  const dueAt = delay instanceof Date ? Math.max(1, delay.getTime()) : 0;
  const delayMs = delay instanceof Date ? 0 : Math.ceil(delay * 1000);
  return (payload) => ({ payload, headers, priority, dueAt, delayMs });
}
