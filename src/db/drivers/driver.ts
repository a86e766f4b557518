import type { DrizzleDb, Param, QueryOptions, Row } from "../types.js";

/** All that Millrace needs from a Postgres client. */
export interface Driver extends Connector {
  /** Whether its statements run in whatever transaction someone else has open. */
  readonly sharesOneSession?: boolean;
  /** Whether `query` takes several statements in one text, if they have no parameters. */
  readonly takesScripts?: boolean;
  query(text: string, params: Param[], options?: QueryOptions): Promise<Row[]>;
  transaction<Result>(run: (tx: DrizzleDb) => Promise<Result>): Promise<Result>;
}

export interface Connector {
  /** Opens a connection outside the pool. Absent where the client offers no way to. */
  connect?(events: ConnectionEvents): Promise<Connection>;
}

export interface ConnectionEvents {
  onNotify(channel: string, payload: string): void;
  onClose(): void;
}

export interface Connection {
  /** It is the one session of a database in this process: it cannot break, and others may need its channels. */
  readonly inProcess?: boolean;
  execute(text: string): Promise<unknown>;
  /** Ends the connection without waiting for the server, which may be gone. */
  destroy(): Promise<void>;
}
