import { postgresDescribe } from "millrace/testing";
import { afterAll, beforeAll, beforeEach, describe, onTestFinished } from "vitest";
import { kindsOnDrivers, queueKinds } from "../support/queue-kinds.js";

let queues = 0;

/** Declares the suite for each kind of queue on each driver, or only for `pairs`. They share one database. */
export function describeEachQueue(
  topic,
  declare,
  { kinds = queueKinds, pairs = kindsOnDrivers, prepare = async (_sql) => {} } = {},
) {
  postgresDescribe(topic, (pg) => {
    beforeAll(async () => {
      // No test here crashes the server, so none needs to wait for the disk.
      await pg.sql.unsafe(`alter database "${new URL(pg.url).pathname.slice(1)}" set synchronous_commit = off`);
      await prepare(pg.sql);
    });
    for (const { name, kind, driver } of pairs) {
      if (kinds.includes(kind)) describe(name, () => declare(suiteOf(pg, kind, driver)));
    }
  });
}

function suiteOf(pg, kind, driver) {
  let connection: ReturnType<typeof driver.connect>;
  const logged = [];
  const log = (message) => logged.push(message);
  const logger = { info: () => {}, warn: log, error: log };
  beforeAll(() => {
    connection = driver.connect(pg.url);
  });
  beforeEach(() => {
    logged.length = 0;
  });
  afterAll(() => connection.close());

  const open = (name, options = {}) => kind.create(connection.db, name, { logger, ...options });
  const query = async (text) => [...(await pg.sql.unsafe(text))];
  return {
    kind,
    /** This test's warnings and errors. */
    logged,
    get db() {
      return connection.db;
    },
    /** Another client, to look and meddle with. */
    get sql() {
      return pg.sql;
    },
    get url() {
      return pg.url;
    },
    query,
    open,
    /** A new queue. */
    queue: (options = {}) => open(`queue_${++queues}`, options),
    /** Acts as if every delay, backoff and lease had run out. */
    skipWaits: (queue) => query(kind.skipWaits(queue)),
    lastErrors: async (queue) => (await kind.dead(pg.sql, queue.name, queue.deadLetterQueue)).map(({ error }) => error),
    /** The minutes until each message is due. */
    async minutesToWait(queue) {
      const minutes = `round(extract(epoch from ${kind.columns.dueAt} - now()) / 60)::integer as minutes`;
      return (await query(`select ${minutes} from ${kind.rows(queue)}`)).map((row) => row.minutes);
    },
    /** Has Postgres itself refuse this string as a payload. */
    refuse: (queue, text) =>
      query(`alter table ${kind.table(queue)} add check (${kind.columns.payload}::text <> '"${text}"') not valid`),
  };
}

/** Starts a worker that is stopped when the test ends. */
export function work(queue, handler, options = {}) {
  const worker = queue.work(handler, options);
  onTestFinished(() => worker.stop({ graceMs: 0 }));
  return worker;
}
