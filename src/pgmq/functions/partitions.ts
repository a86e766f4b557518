import { InvalidArgumentError, MillraceError } from "../../common/errors.js";
import { check, either, is, type Rule, type Rules, rule, text } from "../../common/options.js";
import type { Database } from "../../db/database.js";
import { archiveTable, checkQueueName } from "../names.js";

/** How pg_partman splits a table: by message id when given numbers, by time when given intervals like `"1 day"`. */
export interface PartitionOptions {
  /** The ids or the time that one partition covers. Default 10,000 ids. */
  partitionInterval?: number | string;
  /** How far back partitions are kept; older ones are dropped, read or not. Default 100,000 ids. */
  retentionInterval?: number | string;
}

const intervalRule: Rule = either(is.count, { ...text(64), expected: 'an interval such as "1 day"' });

/** The rules of `PartitionOptions`. */
export const partitionRules: Rules<PartitionOptions> = {
  partitionInterval: intervalRule,
  retentionInterval: intervalRule,
};

const undottedRule: Rule = rule("free of dots, which pg_partman takes for a schema", (name) => !/\./.test(`${name}`));

/** Throws unless both pgmq and pg_partman can use the name. */
export function checkPartitionedName(where: string, name: string): void {
  checkQueueName(where, name);
  check(where, "name", name, undottedRule);
}

/** The two intervals as pgmq takes them. */
export function partitionParams(where: string, options: PartitionOptions): [partition: string, retention: string] {
  const partition = String(options.partitionInterval ?? 10_000);
  const retention = String(options.retentionInterval ?? 100_000);
  // pgmq accepts a mixture, and pg_partman then reads 100000 as seconds and drops messages after 28 hours.
  if (isCount(partition) !== isCount(retention)) {
    throw new InvalidArgumentError(
      `${where}: \`partitionInterval\` and \`retentionInterval\` must both be numbers of ids, or both be intervals ` +
        'such as "1 day". Set both.',
    );
  }
  return [partition, retention];
}

/** Throws, with the remedy, unless pg_partman is installed in this database. */
export async function requirePartman(where: string, db: Database): Promise<void> {
  if (await db.value("select 'yes' from pg_catalog.pg_extension where extname = 'pg_partman'")) return;
  throw new MillraceError(
    "MISSING_DEPENDENCY",
    `${where} needs the Postgres extension pg_partman. Install it on the server, then run \`CREATE EXTENSION pg_partman\`.`,
  );
}

/** Takes a queue's archive out of pg_partman's settings, which pgmq omits when it drops one that was converted. */
export async function forgetPartitionedArchive(tx: Database, name: string): Promise<void> {
  const schema = await tx.value(
    `select e.extnamespace::regnamespace::text from pg_catalog.pg_extension e, pg_catalog.pg_class c
     where e.extname = 'pg_partman' and c.oid = to_regclass($1::text) and c.relkind = 'p'`,
    [archiveTable(name)],
  );
  if (schema === null) return;
  await tx.rows(`delete from ${schema}.part_config where parent_table = 'pgmq.a_' || $1::text`, [name.toLowerCase()]);
}

function isCount(interval: string): boolean {
  return /^\s*\d+\s*$/.test(interval);
}
