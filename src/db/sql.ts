import { createHash } from "node:crypto";

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string constant, for DDL, which takes no parameters. It is safe under any `standard_conforming_strings`. */
export function quoteLiteral(value: string): string {
  return `E'${value.replace(/['\\]/g, "$&$&")}'`;
}

/** SQL for a timestamp as epoch milliseconds, which no `DateStyle` or `TimeZone` affects. */
export function epochMs(timestamp: string): string {
  return `floor(extract(epoch from ${timestamp}) * 1000)::bigint`;
}

/** SQL for the database's time plus a number of milliseconds. */
export function nowPlusMs(ms: string): string {
  return `(statement_timestamp() + ${ms} * interval '1 millisecond')`;
}

/** A name for a channel or prepared statement that fits in an identifier, however long its parts are. */
export function hashedName(...parts: string[]): string {
  return `millrace_${createHash("sha256").update(parts.join("/")).digest("hex").slice(0, 32)}`;
}

/** A key for an advisory lock, as the text of a bigint. */
export function lockKey(...parts: string[]): string {
  return createHash("sha256")
    .update(`millrace/${parts.join("/")}`)
    .digest()
    .readBigInt64BE()
    .toString();
}

/** SQL for the timestamp that a number of epoch milliseconds stands for. */
export function fromEpochMs(ms: string): string {
  return `(timestamptz 'epoch' + ${ms} * interval '1 millisecond')`;
}
