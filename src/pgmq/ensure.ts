import type { Database } from "../db/database.js";

interface Change {
  /** The advisory lock that those who make this change take turns on. */
  lock: string;
  /** Resolves to something truthy when there is nothing to do. */
  isDone(db: Database): Promise<unknown>;
  run(tx: Database): Promise<unknown>;
}

/** Makes a schema change once, however many callers race. When it is already made, this takes no lock. */
export async function ensure(db: Database, { lock, isDone, run }: Change): Promise<void> {
  if (await isDone(db)) return;
  await db.transaction(async (tx) => {
    await tx.lock(lock);
    if (!(await isDone(tx))) await run(tx);
  });
}
