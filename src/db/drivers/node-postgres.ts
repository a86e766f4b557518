import type { Client, ClientConfig, Pool, PoolClient } from "pg";
import type { DrizzleDb, Param, Row } from "../types.js";
import type { Connection, ConnectionEvents, Driver } from "./driver.js";

type ClientClass = new (config: ClientConfig) => Client;

const IN_FAILED_TRANSACTION = "25P02";
const LEFT_IN_TRANSACTION = "the pool gave out a connection inside an open transaction, which was rolled back";

const ignore = (): void => {};

export function isNodePostgres(client: unknown): client is Pool | Client {
  const candidate = Object(client);
  return typeof candidate.query === "function" && ("totalCount" in candidate || "connectionParameters" in candidate);
}

export function nodePostgresDriver(db: DrizzleDb, client: Pool | Client): Driver {
  if (!("totalCount" in client)) {
    return {
      query: (text, values) => query(client, text, values),
      takesScripts: true,
      transaction: (run) => db.transaction(run),
      sharesOneSession: true,
    };
  }

  // Polling keeps idle connections open, and pg ends the process if one breaks unheard. The pool replaces it.
  if (client.listenerCount("error") === 0) client.on("error", ignore);
  return {
    query: (text, values) => queryAlone(client, text, values),
    takesScripts: true,
    transaction: (run) => transaction(db, client, run),
    connect: (events) => connectLikePool(client, events),
  };
}

async function query(client: Client | PoolClient, text: string, values: Param[]): Promise<Row[]> {
  const result = await client.query<Row>({ text, values, rowMode: "array" });
  // A script of several statements gives a list of results.
  return result.rows ?? [];
}

/**
 * `pool.query`, but sure that the statement committed. When a ROLLBACK times out, Drizzle returns the application's
 * connection to the pool inside its transaction, where a publish would be confirmed and then lost.
 */
async function queryAlone(pool: Pool, text: string, values: Param[]): Promise<Row[]> {
  const client = await pool.connect();
  client.on("error", ignore);
  try {
    const rows = await query(client, text, values);
    if (isInTransaction(client)) throw new Error(LEFT_IN_TRANSACTION);
    client.off("error", ignore).release();
    return rows;
  } catch (error) {
    client.release(true);
    throw Object(error).code === IN_FAILED_TRANSACTION ? new Error(LEFT_IN_TRANSACTION) : error;
  }
}

// Older releases of pg do not tell.
function isInTransaction(client: PoolClient): boolean {
  return ["T", "E"].includes(Object(client).getTransactionStatus?.());
}

// Drizzle's own checkout leaves `error` events unheard, and leaks the client when BEGIN fails.
async function transaction<Result>(
  db: DrizzleDb,
  pool: Pool,
  run: (tx: DrizzleDb) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect();
  let broken = false;
  const onError = (): void => {
    broken = true;
  };
  client.on("error", onError);
  try {
    // Our COMMIT would also commit the half of a transaction that the application has given up.
    broken = isInTransaction(client);
    if (broken) throw new Error(LEFT_IN_TRANSACTION);
    const session: DrizzleDb["_"]["session"] = Object.create(db._.session, { client: { value: client } });
    return await session.transaction(run as (tx: unknown) => Promise<Result>);
  } catch (error) {
    // After a `query_timeout` the statement still runs and ROLLBACK was never sent. Back in the pool, the connection
    // would take other callers' writes into a transaction that nobody commits.
    broken ||= Object(client).readyForQuery === false;
    throw error;
  } finally {
    client.release(broken);
    if (!broken) client.off("error", onError);
  }
}

export async function connectLikePool(pool: Pool, { onNotify, onClose }: ConnectionEvents): Promise<Connection> {
  const client = new (pool as Pool & { Client: ClientClass }).Client(pool.options);
  client.on("notification", ({ channel, payload = "" }) => onNotify(channel, payload));
  client.on("error", onClose);
  client.on("end", onClose);
  const connected = client.connect();
  connected.catch(ignore);
  return {
    execute: (text) => connected.then(() => client.query(text)),
    destroy: async () => {
      client.end().catch(ignore);
      client.connection.stream.destroy();
    },
  };
}
