import { setTimeout as sleep } from "node:timers/promises";
import postgres, { type Sql } from "postgres";

/** A connection that belongs to no contender, for asking the database what is done. */
export async function observe<T>(url: string, use: (observer: Sql) => Promise<T>): Promise<T> {
  const observer = postgres(url, { max: 1, idle_timeout: 0, onnotice: () => {} });
  try {
    await observer`select 1`;
    return await use(observer);
  } finally {
    await observer.end({ timeout: 1 });
  }
}

export async function countRows(observer: Sql, from: string): Promise<number> {
  const [row] = await observer.unsafe<{ rows: number }[]>(`select count(*)::int as rows from ${from}`);
  return row?.rows ?? 0;
}

export async function requireRows(observer: Sql, from: string, published: number): Promise<void> {
  const rows = await countRows(observer, from);
  if (rows !== published) throw new Error(`${from} has ${rows} rows where ${published} were published.`);
}

/** A statement sees the table as it was when it began, so the last walk over the dead rows is left off the clock. */
export async function whenEmpty(observer: Sql, from: string): Promise<number> {
  for (;;) {
    const askedAt = performance.now();
    const rows = await observer.unsafe(`select 1 from ${from} limit 1`);
    if (rows.length === 0) return askedAt;
    await sleep(1);
  }
}
