import { InvalidArgumentError } from "../common/errors.js";
import type { Database } from "../db/database.js";
import { countFitting, GroupCommit } from "../delivery/group-commit.js";
import type { QueueBackend } from "./backend.js";
import type { PublishOptions } from "./options.js";
import type { Outgoing } from "./outgoing.js";
import type { Payloads } from "./payloads.js";
import { type Terms, withTerms } from "./terms.js";

type Options = PublishOptions & { priority?: number; orderKey?: string; debounce?: { key: string } };
type Inserter = Pick<QueueBackend<object, object>, "db" | "insert" | "insertKeyed">;

const sizeOf = ({ payload, headers }: Outgoing): number => payload.length + headers.length;

/** Writes one queue's messages. */
export class Publisher {
  readonly #where: string;
  readonly #backend: Inserter;
  readonly #payloads: Payloads<unknown>;
  readonly #lastByKey = new Map<string, Promise<void>>();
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
    const keyed = this.#insertKeyed(db, [message], options);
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
    const keyed = messages.length > 0 && this.#insertKeyed(db, messages, options);
    if (keyed) return keyed;
    const fitsOneStatement = countFitting(messages, 0, sizeOf, Infinity) === messages.length;
    return fitsOneStatement ? this.#insertAll(db, messages) : db.transaction((tx) => this.#insertAll(tx, messages));
  }

  // Not in a group, because a key may be locked by someone's open transaction. So calls for one key must queue up here.
  #insertKeyed(db: Database, messages: Outgoing[], options: Options): Promise<string[]> | undefined {
    const insert = (): Promise<string[]> | undefined => this.#backend.insertKeyed?.(db, messages, options);
    const key = options.orderKey ?? options.debounce?.key;
    if (key === undefined || options.tx) return insert();
    const inserted = (this.#lastByKey.get(key) ?? Promise.resolve()).then(insert) as Promise<string[]>;
    const forget = (): void => {
      if (this.#lastByKey.get(key) === turn) this.#lastByKey.delete(key);
    };
    const turn = inserted.then(forget, forget);
    this.#lastByKey.set(key, turn);
    return inserted;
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
  const { delay = 0, priority = 0, expiresInMs = Infinity } = options;
  if (typeof delay === "number" && expiresInMs <= delay * 1000) {
    throw new InvalidArgumentError(
      "publish: the message would expire before it is due. `expiresInMs` counts from now, and `delay` is in seconds.",
    );
  }
  const headers = payloads.encodeHeaders(withTerms(options.headers, options));
  // Before 1970 is as overdue as a message can be, and keeps due times exact as JavaScript numbers.
  const dueAt = delay instanceof Date ? Math.max(1, delay.getTime()) : 0;
  const delayMs = delay instanceof Date ? 0 : Math.ceil(delay * 1000);
  return (payload) => ({ payload, headers, priority, dueAt, delayMs });
}
