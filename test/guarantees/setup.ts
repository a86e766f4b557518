import { aborted, gate } from "../support/scene.js";

export const withIsolation = (url, isolation) =>
  `${url}?options=${encodeURIComponent(`-c default_transaction_isolation=${isolation.replace(" ", "\\ ")}`)}`;

/** Runs `write` in a transaction that stays open. The function returned commits it, and gives `write`'s result. */
export async function hold(db, write) {
  const [written, end] = [gate(), gate()];
  // At a stricter level, an ack fails if its lease happens to be renewed at that moment.
  const ended = db.transaction(
    async (tx) => {
      const result = await write(tx);
      written.open();
      await end.opened;
      return result;
    },
    { isolationLevel: "read committed" },
  );
  await Promise.race([written.opened, ended]);
  return () => end.open() ?? ended;
}

/** Starts a worker that settles nothing. The function returned gives its next message. */
export function inbox(test, work, on = undefined) {
  const arrived = [];
  work((message) => arrived.push(message) && aborted(message.signal), { concurrency: 20, vtSeconds: 600 }, on);
  return async () => {
    await test.expect.poll(() => arrived.length).toBeGreaterThan(0);
    return arrived.shift();
  };
}
