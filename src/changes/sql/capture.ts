import { DatabaseError, MillraceError } from "../../common/errors.js";
import { quoteLiteral } from "../../db/sql.js";
import type { RowShape } from "../rows/row-shape.js";
import type { ChangeOperation } from "../types.js";
import { type Channel, wakeUpOf } from "./channel.js";

/** What our SQL functions raise when the table, a column or the trigger is not as the options say. */
const BAD_SOURCE = "MR001";
const BACKFILL_BATCH = 2000;

/** One statement with no parameters, so that it can also go into a migration. */
export function installSql(channel: Channel, shape: RowShape, operations: readonly ChangeOperation[]): string {
  const { db, name, table } = channel;
  const list = (items: readonly string[] | null): string =>
    items ? `array[${items.map(quoteLiteral)}]::text[]` : "null";
  const args = [
    quoteLiteral(name),
    `${db.qualify("change_table")}(${quoteLiteral(table)}, true)`,
    list([...new Set([...operations, "truncate"])]),
    list(shape.columns),
    list(shape.required),
    quoteLiteral(wakeUpOf(channel, "changes") ?? ""),
  ];
  return `select ${db.qualify("change_install")}(${args.join(", ")});`;
}

export async function install(channel: Channel, statement: string): Promise<void> {
  await explained(channel, () => channel.db.transaction((tx) => tx.rows(statement)));
}

export async function uninstall({ db, name }: Channel): Promise<void> {
  await db.transaction((tx) => tx.rows(`select ${db.qualify("change_uninstall")}($1::text)::text`, [name]));
}

/** Logs the table's present rows, a batch in each transaction. Resolves to their number. */
export async function backfill(channel: Channel, batchSize = BACKFILL_BATCH, signal?: AbortSignal): Promise<number> {
  const { db, name, table } = channel;
  const statement = `select ${db.qualify("change_backfill")}(
    $1::text, ${db.qualify("change_table")}($2::text, true), $3::text::text[], $4::text::integer)`;
  let total = 0;
  for (let after: string | null = null; ; ) {
    if (signal?.aborted)
      throw new MillraceError("STOPPED", `${channel.where}: the backfill was stopped after ${total} rows.`);
    const batch: { count: number; next: string | null } = await explained(channel, () =>
      db.json(statement, [name, table, after, String(batchSize)]),
    );
    total += batch.count;
    after = batch.next;
    if (after === null) return total;
  }
}

async function explained<Result>({ where }: Channel, run: () => Promise<Result>): Promise<Result> {
  try {
    return await run();
  } catch (error) {
    if (!(error instanceof DatabaseError) || error.sqlState !== BAD_SOURCE) throw error;
    const problem = error.message.replace(/^Postgres reported: | \(SQLSTATE \w+\)/g, "");
    throw new MillraceError("INVALID_CHANGE_SOURCE", `${where}: ${problem}`);
  }
}
