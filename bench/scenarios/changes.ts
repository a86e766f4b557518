import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { PgChangeStream } from "millrace";
import type { Sql } from "postgres";
import { connect } from "../harness/connect.ts";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { median } from "../measure/statistics.ts";

const SINGLES = 2000;
const STATEMENT_ROWS = 100_000;
const NOTE = "x".repeat(60);

const figures = {
  "commit to handler": { unit: "ms", better: "lower" },
  "first read": { unit: "changes/s", better: "higher" },
  replay: { unit: "changes/s", better: "higher" },
  "live heap after a tenth": { unit: "MiB", better: "lower" },
  "live heap near the end": { unit: "MiB", better: "lower" },
  "single insert with the trigger": { unit: "times as long", better: "lower" },
  "100,000-row insert with the trigger": { unit: "times as long", better: "lower" },
} as const;

async function timed(work: () => PromiseLike<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

const insertOne = (sql: Sql, table: string): PromiseLike<unknown> =>
  sql`insert into ${sql(table)} (cents, note) values (1, ${NOTE})`;
const insertMany = (sql: Sql, table: string, rows: number): PromiseLike<unknown> =>
  sql`insert into ${sql(table)} (cents, note) select n, ${NOTE} from generate_series(1, ${rows}::int) n`;

/** The median time on the captured table over that on its plain twin, taking turns. */
async function triggerCost(rounds: number, write: (table: string) => PromiseLike<unknown>): Promise<number> {
  const times = { plain: [] as number[], captured: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    for (const table of ["plain", "captured"] as const) times[table].push(await timed(() => write(table)));
  }
  return median(times.captured) / median(times.plain);
}

/** Counted from before the writer sends its statement, so the commit is included. */
async function latency(changes: PgChangeStream, writer: Sql): Promise<number> {
  const times: number[] = [];
  const rows = changes.subscribe()[Symbol.asyncIterator]();
  for (let round = 0; round < 300; round++) {
    const arrived = rows.next();
    await sleep(10);
    times.push(await timed(() => Promise.all([arrived, insertOne(writer, "captured")])));
  }
  await rows.return?.();
  return median(times);
}

async function millrace({ url, count }: Run): Promise<Figures<keyof typeof figures>> {
  const [{ sql, db }, writer] = [await connect(url), await connect(url)];
  for (const table of ["plain", "captured"]) {
    await sql`create table ${sql(table)} (id bigserial primary key, cents integer, note text, at timestamptz default now())`;
  }
  const changes = new PgChangeStream({ db, channel: "bench", table: "captured" });
  await changes.installTrigger();

  await insertMany(sql, "captured", count);
  const log = (consumer: string) => changes.subscribe({ consumer }).take(count);
  const firstReadMs = await timed(() => log("first").drain());
  const replayMs = await timed(() => log("second").drain());

  setFlagsFromString("--expose-gc");
  const collectGarbage: () => void = runInNewContext("gc");
  const heap: number[] = [];
  let seen = 0;
  await log("third").forEach(() => {
    if (++seen % Math.ceil(count / 10) !== 1) return;
    collectGarbage();
    heap.push(process.memoryUsage().heapUsed / 2 ** 20);
  });

  await sql`vacuum analyze`;
  const result = {
    "commit to handler": await latency(changes, writer.sql),
    "first read": (count / firstReadMs) * 1000,
    replay: (count / replayMs) * 1000,
    "live heap after a tenth": heap[1] ?? Number.NaN,
    "live heap near the end": heap.at(-1) ?? Number.NaN,
    "single insert with the trigger": await triggerCost(SINGLES, (table) => insertOne(sql, table)),
    "100,000-row insert with the trigger": await triggerCost(3, (table) => insertMany(sql, table, STATEMENT_ROWS)),
  };
  await Promise.all([sql.end(), writer.sql.end()]);
  return result;
}

export const scenario: Scenario<keyof typeof figures> = {
  description: "how soon a change arrives, how fast a log replays, and what the trigger costs a writer",
  count: 500_000,
  figures,
  contenders: { Millrace: { run: millrace } },
};
