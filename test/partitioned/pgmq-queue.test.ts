import { installPgmq, listQueues, metrics, PgmqQueue } from "millrace/pgmq";
import { afterAll, beforeAll, expect, it } from "vitest";
import { type ConnectedDb, connect } from "../../src/testing/connect.js";
import { startDebianPostgres } from "./debian-postgres.js";

let server: Awaited<ReturnType<typeof startDebianPostgres>>;
let db: ConnectedDb;

beforeAll(async () => {
  server = await startDebianPostgres();
  db = connect(server.url, 10);
  await db.$client`create extension pg_partman`;
  await installPgmq(db);
});

afterAll(async () => {
  await db?.$client.end({ timeout: 1 });
  server?.stop();
});

it.each([
  ["unset", true],
  ["by_id", { partitionInterval: 10, retentionInterval: 100 }],
  ["by_time", { partitionInterval: "1 day", retentionInterval: "7 days" }],
] as const)("publishes to and subscribes from the partitioned queue %s", async (name, partitioned) => {
  await PgmqQueue.create<number>(db, name, { partitioned });
  // As a restarted application would.
  const queue = await PgmqQueue.create<number>(db, name, { partitioned });
  expect(await listQueues(db)).toContainEqual(expect.objectContaining({ queueName: name, isPartitioned: true }));

  const values = Array.from({ length: 25 }, (_, index) => index);
  await queue.publishBatch(values);
  expect(await queue.subscribe().take(values.length).toArray()).toEqual(values);
  expect(await metrics(db, name)).toMatchObject({ queueLength: 0, totalMessages: 25 });
});
