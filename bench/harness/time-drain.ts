import { setTimeout as sleep } from "node:timers/promises";
import postgres, { type Sql } from "postgres";
import type { Payload } from "./messages.ts";
import type { Run } from "./scenario.ts";

export interface Consumer {
  /** The qualified name of the table that is empty once every message is acknowledged. */
  table: string;
  start(handle: (payload: Payload) => void): Promise<{ stop(): Promise<unknown> }>;
}

/** The seconds from the first call of the handler until the database holds none of the published messages. */
export async function timeDrain({ url, count }: Run, { table, start }: Consumer): Promise<number> {
  const observer = postgres(url, { max: 1, onnotice: () => {} });
  const [backlog] = await observer<{ rows: number }[]>`select count(*)::int as rows from ${observer(table)}`;
  if (backlog?.rows !== count) throw new Error(`${table} holds ${backlog?.rows} rows where ${count} were published.`);

  // Everyone starts with fresh statistics, and with no writes left over from publishing.
  await observer`vacuum analyze`;
  await observer`checkpoint`;

  const seen = new Uint8Array(count);
  let unseen = count;
  let startedAt = 0;
  let allSeen = (): void => {};
  const handled = new Promise<void>((resolve) => {
    allSeen = resolve;
  });
  const worker = await start(({ index }) => {
    startedAt ||= performance.now();
    if (seen[index]) return;
    seen[index] = 1;
    if (--unseen === 0) allSeen();
  });

  // Asking the database only after the last handler keeps the measurement from competing with the work.
  await handled;
  const emptyAt = await whenEmpty(observer, table);
  await worker.stop();
  await observer.end();
  return (emptyAt - startedAt) / 1000;
}

// A statement sees the table as it was when it began, so its walk over the dead rows is left off the clock.
async function whenEmpty(observer: Sql, table: string): Promise<number> {
  for (;;) {
    const askedAt = performance.now();
    const rows = await observer`select 1 from ${observer(table)} limit 1`;
    if (rows.length === 0) return askedAt;
    await sleep(1);
  }
}
