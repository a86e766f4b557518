import { toJson } from "../common/json.js";
import { check, checkOptions, integer, is } from "../common/options.js";
import { Database } from "../db/database.js";
import type { DrizzleDb } from "../db/types.js";
import { GroupCommit } from "../delivery/group-commit.js";
import type { Offset, Replayable, Streamable } from "../stream/capabilities.js";
import { Stream } from "../stream/stream.js";
import { changeSubscribeRules, streamRules } from "./options.js";
import { RowShape } from "./rows/row-shape.js";
import { backfill, install, installSql, uninstall } from "./sql/capture.js";
import type { Channel } from "./sql/channel.js";
import { ConsumerStore, listConsumers } from "./sql/consumers.js";
import { append, type Entry } from "./sql/log.js";
import { Subscription } from "./subscription.js";
import type {
  ChangeConsumer,
  ChangeEvent,
  ChangeOperation,
  ChangeStreamOptions,
  ChangeSubscribeOptions,
} from "./types.js";

/**
 * Every committed change to a table's rows, promptly and replayably. `T` is what `subscribe` yields, and `Row` what
 * `events` holds; they differ only with `payloadColumn`.
 */
export class PgChangeStream<T = Record<string, unknown>, Row = T> implements Streamable<T>, Replayable<T> {
  readonly #channel: Channel;
  readonly #shape: RowShape;
  readonly #operations: readonly ChangeOperation[];
  readonly #notices: GroupCommit<string, undefined>;

  constructor(options: ChangeStreamOptions<T>) {
    checkOptions<ChangeStreamOptions<unknown>>("PgChangeStream", options, streamRules, ["db", "channel", "table"]);
    const { channel: name, notify = true, pollIntervalMs = 1000, retentionMs = 7 * 86_400_000 } = options;
    const where = `Change stream ${JSON.stringify(name)}`;
    const db = Database.pooled(where, options.db, { ...options, listenClient: options.sql });
    this.#shape = new RowShape(where, options.db, options);
    this.#channel = { db, name, where, table: this.#shape.table, notify, pollIntervalMs, retentionMs };
    this.#operations = options.operations ?? ["insert"];
    this.#notices = new GroupCommit(
      (values) => append(this.#channel, db, values),
      (value) => value.length,
    );
  }

  /**
   * Makes the table's triggers match the options, and takes no lock on it if they already do. Resolves to the SQL that
   * does so. With `execute: false` it only gives that SQL, for your own migrations.
   */
  async installTrigger(options: { execute?: boolean } = {}): Promise<string> {
    checkOptions(this.#channel.where, options, { execute: is.boolean });
    const statement = installSql(this.#channel, this.#shape, this.#operations);
    if (options.execute !== false) await install(this.#channel, statement);
    return statement;
  }

  /** Stops capturing. The log and its consumers stay. */
  removeTrigger(): Promise<void> {
    return uninstall(this.#channel);
  }

  /** The payload column, or the whole row, of each change. A TRUNCATE has neither, and shows only in `events`. */
  subscribe(options: ChangeSubscribeOptions = {}): Stream<T> {
    return this.#entries(options)
      .filter((entry) => entry.op !== "truncate")
      .map((entry) => (entry.op === "notify" ? this.#rowOf(entry) : this.#shape.payloadOf(this.#rowOf(entry))) as T);
  }

  /** `subscribe`, from an earlier point in the log. */
  subscribeFrom(options: ChangeSubscribeOptions & { offset: Offset }): Stream<T> {
    checkOptions(this.#channel.where, options, changeSubscribeRules, ["offset"]);
    return this.subscribe(options);
  }

  /** Each change in full. For a delete, `row` and `old` are both the deleted row. */
  events(options: ChangeSubscribeOptions = {}): Stream<ChangeEvent<Row>> {
    return this.#entries(options).map((entry) => {
      const { op, position, at, exact } = entry;
      const row = this.#rowOf(entry);
      const old = op === "delete" ? row : entry.old && this.#shape.decode(entry.old, exact);
      return { op, row, old, position: String(position), at: new Date(at) } as ChangeEvent<Row>;
    });
  }

  /** Adds a value of your own to the log, as durable and replayable as a change. */
  async notify(value: T, options: { tx?: DrizzleDb } = {}): Promise<void> {
    const { where, db } = this.#channel;
    checkOptions(where, options, { tx: is.db });
    const json = toJson(where, this.#shape.toNotified(value));
    await (options.tx ? append(this.#channel, db.within(options.tx), [json]) : this.#notices.add(json));
  }

  /** Logs the rows that exist now, `batchSize` (default 2,000) at a time, in order with live changes. The count. */
  async backfill(options: { batchSize?: number; signal?: AbortSignal } = {}): Promise<number> {
    checkOptions(this.#channel.where, options, { batchSize: integer(1), signal: is.signal });
    return backfill(this.#channel, options.batchSize, options.signal);
  }

  /** The named consumers, and how far behind each is. */
  consumers(): Promise<ChangeConsumer[]> {
    return listConsumers(this.#channel.db, this.#channel.name);
  }

  /** Forgets a named consumer's position. Resolves `false` if there was none. */
  async removeConsumer(name: string): Promise<boolean> {
    check(this.#channel.where, "name", name, is.name);
    return new ConsumerStore(this.#channel).remove(name);
  }

  #entries(options: ChangeSubscribeOptions): Stream<Entry> {
    checkOptions(this.#channel.where, options, changeSubscribeRules);
    let subscribedAt: number | undefined = performance.now();
    return Stream.fromReader(() => {
      const since = subscribedAt ?? performance.now();
      subscribedAt = undefined;
      return new Subscription(this.#channel, options, since);
    });
  }

  #rowOf({ op, row, exact }: Entry): unknown {
    if (row === null) return null;
    return op === "notify" ? this.#shape.fromNotified(JSON.parse(row)) : this.#shape.decode(row, exact);
  }
}
