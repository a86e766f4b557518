import { backoffMs } from "../common/backoff.js";
import { DatabaseError, InvalidArgumentError } from "../common/errors.js";
import { defaultLogger, type Logger } from "../common/logger.js";
import { check, is } from "../common/options.js";
import { sleep } from "../common/timers.js";
import type { Connector, Driver } from "./drivers/driver.js";
import { connectorOf, driverOf } from "./drivers/index.js";
import { isConflict, isMissingObject, sqlStateOf, toDatabaseError } from "./errors.js";
import { listenerOf, type Subscriber } from "./listener.js";
import { quoteIdentifier } from "./sql.js";
import type { DatabaseOptions, DrizzleDb, Param, QueryOptions, Row } from "./types.js";

const CONFLICT_TRIES = 20;
const PREAMBLE = ["set transaction isolation level read committed", "set local client_min_messages = error"];

interface Settings extends DatabaseOptions {
  /** Says what a missing table or function means. By default, that `migrate` has not run. */
  explainMissing?: (error: DatabaseError) => Error;
  /** A client whose settings LISTEN uses instead of the database's own. */
  listenClient?: object;
}

/** A Drizzle database or transaction, as the features use it: text in, text out, and errors that are safe to log. */
export class Database {
  readonly drizzle: DrizzleDb;
  readonly schema: string;
  readonly logger: Logger;
  readonly #driver: Driver;
  readonly #settings: Settings;

  constructor(db: DrizzleDb, settings: Settings = {}) {
    check("Millrace", "db", db, is.db);
    this.drizzle = db;
    this.schema = settings.schema ?? "millrace";
    this.logger = settings.logger ?? defaultLogger;
    this.#driver = driverOf(db);
    this.#settings = settings;
  }

  /** For what outlives one call, and so cannot live in a transaction. */
  static pooled(where: string, db: DrizzleDb, settings: Settings): Database {
    Database.checkPooled(where, db, settings.logger);
    return new Database(db, settings);
  }

  static checkPooled(where: string, db: DrizzleDb, logger: Logger = defaultLogger): void {
    check(where, "db", db, is.db);
    if (!("rollback" in db) && driverOf(db).sharesOneSession) {
      logger.warn(
        `${where}: \`db\` is on a single pg Client, so Millrace's writes join any transaction that is open on it, ` +
          "and are lost if that rolls back. Use a pg Pool.",
      );
    }
    if ("rollback" in db)
      throw new InvalidArgumentError(`${where}: \`db\` is a transaction. Pass the database itself.`);
  }

  /** The same database inside the caller's transaction, if there is one. */
  within(tx: DrizzleDb | undefined): Database {
    return tx ? new Database(tx, this.#settings) : this;
  }

  /** The quoted name of a table or function in our schema. */
  qualify(name: string): string {
    return `${quoteIdentifier(this.schema)}.${quoteIdentifier(name)}`;
  }

  /** Runs one statement. Its columns must be text, under different names. */
  async rows(text: string, params: Param[] = [], options?: QueryOptions): Promise<Row[]> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#driver.query(text, params, options);
      } catch (thrown) {
        const error = this.#explain(thrown);
        if (!isConflict(error) || "rollback" in this.drizzle || tries === CONFLICT_TRIES) throw error;
        await sleep(backoffMs(tries, { initialMs: 2, maxMs: 100, jitter: 1 }));
      }
    }
  }

  /** The first column of the first row. */
  async value(text: string, params?: Param[], options?: QueryOptions): Promise<string | null> {
    return (await this.rows(text, params, options))[0]?.[0] ?? null;
  }

  /** The first column of the first row, parsed; `null` where there is none. */
  async json<Result>(text: string, params?: Param[], options?: QueryOptions): Promise<Result> {
    return JSON.parse((await this.value(text, params, options)) ?? "null");
  }

  /** The first column of each row, parsed. It is planned each time, as suits a query that only looks. */
  async jsonRows<Result>(text: string, params?: Param[]): Promise<Result[]> {
    return (await this.rows(text, params, { planEachTime: true })).map(([json]) => JSON.parse(String(json)));
  }

  /** Runs at READ COMMITTED whatever the server's default, and without notices. What `run` throws is rethrown. */
  async transaction<Result>(run: (tx: Database) => Promise<Result>): Promise<Result> {
    let failure: { error: unknown } | undefined;
    try {
      return await this.#driver.transaction(async (drizzle) => {
        try {
          const tx = this.within(drizzle);
          // A savepoint inherits its isolation, and its settings would outlive it.
          if (!("rollback" in this.drizzle)) {
            for (const text of this.#driver.takesScripts ? [PREAMBLE.join("; ")] : PREAMBLE) await tx.rows(text);
          }
          return await run(tx);
        } catch (error) {
          failure = { error };
          throw error;
        }
      });
    } catch (error) {
      throw failure ? failure.error : this.#explain(error);
    }
  }

  /** Whether a table exists. It takes a quoted, qualified name, and waits for no lock. */
  async hasTable(table: string): Promise<boolean> {
    return (await this.value("select to_regclass($1::text)::text", [table])) !== null;
  }

  /** Throws the error for a missing table, without waiting for any lock on it. */
  async require(table: string): Promise<void> {
    await this.rows("select $1::text::regclass::text", [this.qualify(table)]);
  }

  /** Waits for an advisory lock that is held until this transaction ends. */
  async lock(key: string): Promise<void> {
    await this.rows("select pg_advisory_xact_lock($1::text::bigint)::text", [key]);
  }

  /** Calls `wake` on each NOTIFY, and whenever one may have been missed. Returns a function that ends it. */
  listen(channel: string, wake: () => void): () => Promise<void> {
    return this.subscribe(channel, {
      onNotify: () => wake(),
      onListening: (joined) => {
        // Whatever was sent before LISTEN took effect went unheard.
        if (!joined) wake();
      },
    });
  }

  /** Like `listen`, for those who need the payloads. */
  subscribe(channel: string, subscriber: Subscriber): () => Promise<void> {
    return listenerOf(this.#connector, this.logger).add(channel, subscriber);
  }

  /** Whether the driver can LISTEN. Where it cannot, `listen` and `subscribe` never call back. */
  get canListen(): boolean {
    return this.#connector.connect !== undefined;
  }

  get #connector(): Connector {
    const { listenClient } = this.#settings;
    return listenClient ? connectorOf(listenClient) : this.#driver;
  }

  /** `listen`, for each channel and its callback. */
  listenAll(wakes: Record<string, () => void>): () => Promise<void> {
    const endings = Object.entries(wakes).map(([channel, wake]) => this.listen(channel, wake));
    return async () => {
      await Promise.all(endings.map((end) => end()));
    };
  }

  #explain(thrown: unknown): Error {
    const error = toDatabaseError(thrown);
    if (!(error instanceof DatabaseError) || !isMissingObject(error)) return error;
    if (this.#settings.explainMissing) return this.#settings.explainMissing(error);
    return new DatabaseError(
      "NOT_MIGRATED",
      `Millrace's tables are missing from the schema "${this.schema}". Call \`await migrate(db)\` at startup, with the same ` +
        `\`schema\` and \`tablePrefix\` as here. ${error.message}`,
      sqlStateOf(error),
    );
  }
}
