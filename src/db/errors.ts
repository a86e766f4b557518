import { unwrapDrizzleError } from "../common/describe-error.js";
import { DatabaseError, hasCode, MillraceError } from "../common/errors.js";

const MISSING_OBJECT = new Set(["42P01", "3F000", "42883", "42703"]);
const POOL_CLOSED = /CONNECTION_ENDED|after calling end|was closed and is not queryable|PGlite is clos/;
const UNAVAILABLE = /^(08|53|57P)/;

/** Replaces a driver's error, which may hold every parameter, with one that is safe to log. */
export function toDatabaseError(error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const { code: driverCode, errno, message, severity } = Object(unwrapDrizzleError(error)) as Record<string, unknown>;
  // Bun keeps the SQLSTATE in `errno`.
  const code = driverCode === "ERR_POSTGRES_SERVER_ERROR" ? errno : driverCode;
  if (code === "UNSAFE_TRANSACTION" || message === "Transaction is closed") {
    return new DatabaseError(
      "DATABASE_ERROR",
      "The transaction has already ended. Await every call that is given `tx`.",
    );
  }
  if (severity === undefined || typeof code !== "string") {
    const reason = String(message || code || "no reason given");
    return POOL_CLOSED.test(`${code} ${reason}`)
      ? new DatabaseError("DATABASE_CLOSED", "The database pool has been closed. Stop Millrace before you close it.")
      : new DatabaseError("DATABASE_UNAVAILABLE", `The database did not answer (${reason}). Check the connection.`);
  }
  // A data exception quotes the offending value after a colon.
  const said = code.startsWith("22") ? String(message).replace(/: ".*/s, "") : String(message);
  const kind = UNAVAILABLE.test(code) ? "DATABASE_UNAVAILABLE" : "DATABASE_ERROR";
  return new DatabaseError(kind, `Postgres reported: ${said} (SQLSTATE ${code}).`, code);
}

/** Whether a driver's own error says that it gave up on a statement after its `query_timeout`. */
export function isDriverTimeout(error: unknown): boolean {
  const { code, message } = Object(unwrapDrizzleError(error)) as Record<string, unknown>;
  return code === "QUERY_TIMEOUT" || message === "Query read timeout";
}

export function sqlStateOf(error: unknown): string {
  return (error instanceof DatabaseError && error.sqlState) || "";
}

/** Whether a table, schema, function or column does not exist. */
export function isMissingObject(error: unknown): boolean {
  return MISSING_OBJECT.has(sqlStateOf(error));
}

/** Whether the statement certainly rolled back, and because of a value in it. */
export function isDataError(error: unknown): boolean {
  return /^(22|23|54|P0)/.test(sqlStateOf(error));
}

/** Whether the statement lost a race with another, rolled back, and can simply run again. */
export function isConflict(error: unknown): boolean {
  return /^40(001|P01)/.test(sqlStateOf(error));
}

/** Whether the same statement may succeed later: the server is away, busy, or read-only during a failover. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, "DATABASE_UNAVAILABLE") || isConflict(error) || /^(25006|55P03|57014)/.test(sqlStateOf(error));
}
