import { observe } from "./observer.ts";

/** Keeps a snapshot open meanwhile, as a long report or a dump does, so that Postgres can remove no dead row. */
export function withHeldSnapshot<T>(url: string, work: () => Promise<T>): Promise<T> {
  return observe(url, async (holder) => {
    await holder`begin isolation level repeatable read`;
    const snapshot = async (): Promise<unknown> => (await holder`select pg_current_snapshot()::text as id`)[0]?.id;
    const before = await snapshot();
    const result = await work();
    if ((await snapshot()) !== before) throw new Error("The snapshot was not held for the whole run.");
    await holder`rollback`;
    return result;
  });
}
