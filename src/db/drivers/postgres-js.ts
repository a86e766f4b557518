import type { Sql } from "postgres";
import type { DrizzleDb, Param, QueryOptions, Row } from "../types.js";
import type { Connection, ConnectionEvents, Driver } from "./driver.js";

/** The statement is missing, or already there: a transaction pooler moved us to another backend. */
const BEHIND_POOLER = new Set(["26000", "42P05"]);

export function isPostgresJs(client: unknown): client is Sql {
  return typeof client === "function" && "unsafe" in client && "typed" in client;
}

export function postgresJsDriver(db: DrizzleDb, client: Sql): Driver {
  // Preparing saves a round trip. Inside a transaction a failure could not be retried, so only the pool does it.
  let prepare = !("rollback" in db);

  async function query(text: string, params: Param[], options?: QueryOptions): Promise<Row[]> {
    const prepared = prepare && !options?.planEachTime;
    try {
      return await client.unsafe(text, params, { prepare: prepared }).values();
    } catch (error) {
      if (!prepared || !BEHIND_POOLER.has(Object(error).code)) throw error;
      prepare = false;
      return query(text, params);
    }
  }

  return {
    query,
    takesScripts: true,
    transaction: (run) => db.transaction(run),
    connect: (events) => connectLike(client, events),
  };
}

// The client's own `listen` cannot be made to drop a silent socket, and outlives its last listener.
export async function connectLike(client: Sql, { onNotify, onClose }: ConnectionEvents): Promise<Connection> {
  const { default: postgres } = await import("postgres");
  const options = client.options as Sql["options"] & { shared?: object };
  const own = postgres({
    ...options,
    shared: { ...options.shared, retries: 0 },
    max: 1,
    idle_timeout: null,
    max_lifetime: null,
    fetch_types: false,
    types: {},
    onnotify: onNotify,
    onclose: onClose,
  } as object);
  return { execute: (text) => own.unsafe(text), destroy: () => own.end({ timeout: 0 }) };
}
