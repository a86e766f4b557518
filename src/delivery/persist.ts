import { backoffMs, RECONNECT } from "../common/backoff.js";
import { describeError } from "../common/describe-error.js";
import type { Logger } from "../common/logger.js";
import { after, onAbort, sleep } from "../common/timers.js";
import { isTransient } from "../db/errors.js";

/** Repeats a statement, which must be safe to repeat, until the database is back or `giveUp` aborts. */
export async function persist<Result>(
  write: () => Promise<Result>,
  { where, logger, giveUp, doing = "save" }: { where: string; logger: Logger; giveUp?: AbortSignal; doing?: string },
): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await write();
    } catch (error) {
      if (!isTransient(error)) throw error;
      if (failures === 1) logger.warn(`${where}: could not ${doing}, and will keep trying. ${describeError(error)}`);
      await sleep(backoffMs(failures, RECONNECT), giveUp);
      if (giveUp?.aborted) throw error;
    }
  }
}

/** How long something that was told to stop still waits for the database to take its last writes. */
const LAST_WRITES_MS = 10_000;

/** Waits for a write through any outage, but only so long once `stopping` aborts. Then it resolves to nothing. */
export async function patiently<Result>(
  write: Promise<Result>,
  stopping: AbortSignal | undefined,
): Promise<Result | undefined> {
  let cancel: (() => void) | undefined;
  let forget = (): void => {};
  const overdue = new Promise<undefined>((resolve) => {
    forget = onAbort(stopping, () => {
      cancel = after(LAST_WRITES_MS, () => resolve(undefined));
    });
  });
  try {
    return await Promise.race([write, overdue]);
  } finally {
    forget();
    cancel?.();
  }
}
