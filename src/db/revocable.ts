import { MillraceError } from "../common/errors.js";
import type { DrizzleDb } from "./types.js";

/**
 * Lends a transaction to code that may outlive it, as a step that has timed out does. Some drivers would run such
 * code's later statements on the bare connection, where they would commit.
 */
export async function lend<Result>(tx: DrizzleDb, borrow: (tx: DrizzleDb) => Promise<Result>): Promise<Result> {
  let ended = false;
  const original = tx._.session;
  const session = Object.create(original, {
    client: {
      get(): unknown {
        if (ended)
          throw new MillraceError("STOPPED", "This step's transaction has ended. Await everything that uses it.");
        return Object(original).client;
      },
    },
  });
  try {
    return await borrow(Object.create(tx, { session: { value: session }, _: { value: { ...tx._, session } } }));
  } finally {
    ended = true;
  }
}
