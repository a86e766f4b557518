import { PgChangeStream } from "millrace";
import { onTestFinished } from "vitest";
import { collectingLogger } from "../support/logger.js";
import { uniqueName } from "../support/scene.js";

export const ALL = ["insert", "update", "delete"];
export const EARLIEST = { offset: { type: "earliest" } };

/** A new table with a change stream installed on it. */
export async function watchTable(pg, definition = "(id integer primary key, n integer)", options = {}) {
  const table = uniqueName("t");
  await pg.sql.unsafe(`create table ${table} ${definition}`);
  const logger = collectingLogger();
  const open = (more = {}) => new PgChangeStream({ db: pg.db, channel: table, table, logger, ...options, ...more });
  const changes = open();
  await changes.installTrigger();
  const run = (statement, sql = pg.sql) => sql.unsafe(statement.replaceAll("$t", table));
  return { table, changes, open, run, logger };
}

/** All that is in the log now. A marker is added to know where that ends. */
export async function logged(changes) {
  const marker = uniqueName("end");
  await changes.notify(marker);
  const events = [];
  for await (const event of changes.events(EARLIEST)) {
    if (event.row === marker) break;
    if (!String(event.row).startsWith("end_")) events.push(event);
  }
  return events;
}

/** Collects a stream in the background, until the test ends or `stop()`. */
export function collect(subscribe) {
  const ending = new AbortController();
  const seen = [];
  const done = subscribe(ending.signal).forEach((value) => seen.push(value));
  const stop = () => {
    ending.abort();
    return done;
  };
  onTestFinished(stop);
  return { seen, stop };
}
