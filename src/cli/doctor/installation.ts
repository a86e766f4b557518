import type { Database } from "../../db/database.js";
import { type MigrateOptions, pendingMigrations } from "../../migrate/migrate.js";
import { type Finding, fail, ok } from "./finding.js";

// pgmq that was installed from its SQL records no version, so headers, which came in 1.5, are the test.
const HAS_HEADERS = `select 'yes' from pg_catalog.pg_attribute
  where attrelid = to_regclass('pgmq.message_record') and attname = 'headers'`;

export async function checkMigrations(db: Database, options: MigrateOptions): Promise<Finding> {
  const names = new Set((await pendingMigrations(db, options)).map(({ name }) => name));
  if (names.size === 0) return ok(`The schema "${db.schema}" is up to date.`);
  return fail(`Pending: ${[...names].join(", ")}. Run \`millrace migrate\`.`);
}

export async function checkPgmq(db: Database): Promise<Finding> {
  if (!(await db.hasTable("pgmq.meta"))) return ok("Not installed. Only pgmq queues need it.");
  const version = await db.value("select extversion from pg_catalog.pg_extension where extname = 'pgmq'");
  const found = version ? `Version ${version}.` : "Installed from SQL, which records no version.";
  return (await db.value(HAS_HEADERS)) ? ok(found) : fail(`${found} Millrace needs 1.5 or later. Upgrade pgmq.`);
}
