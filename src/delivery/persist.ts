import { backoffMs, RECONNECT } from "../common/backoff.js";
import { describeError } from "../common/describe-error.js";
import type { Logger } from "../common/logger.js";
import { sleep } from "../common/timers.js";
import { isTransient } from "../db/errors.js";

/** Repeats a write, which must be safe to repeat, until the database is back or `giveUp` aborts. */
export async function persist<Result>(
  write: () => Promise<Result>,
  { where, logger, giveUp }: { where: string; logger: Logger; giveUp?: AbortSignal },
): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await write();
    } catch (error) {
      if (!isTransient(error)) throw error;
      if (failures === 1) logger.warn(`${where}: could not save, and will keep trying. ${describeError(error)}`);
      await sleep(backoffMs(failures, RECONNECT), giveUp);
      if (giveUp?.aborted) throw error;
    }
  }
}
