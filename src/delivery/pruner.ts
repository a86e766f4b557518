import { describeError } from "../common/describe-error.js";
import { hasCode } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { Service } from "../common/service.js";
import { sleep } from "../common/timers.js";

export const PRUNE_BATCH = 2000;
/** Soon after the start, so that short-lived processes prune too. */
const FIRST_PASS_MS = 1000;
const MAX_PAUSE_MS = 60_000;

export interface PrunerSettings {
  where: string;
  logger: Logger;
  retentionMs: number;
  /** Deletes up to `limit` rows that are past retention, in one transaction. Resolves to their number. */
  prune(limit: number): Promise<number>;
}

/** Enforces a retention in the background, in small committed batches that take at most half of the time. */
export function startPruner({ where, logger, retentionMs, prune }: PrunerSettings): Service {
  const pauseMs = prunePauseMs(retentionMs);
  return new Service(async (stopping) => {
    await sleep(Math.min(FIRST_PASS_MS, pauseMs), stopping);
    while (!stopping.aborted) {
      const startedAt = performance.now();
      let isBehind = false;
      try {
        isBehind = (await prune(PRUNE_BATCH)) >= PRUNE_BATCH;
      } catch (error) {
        if (hasCode(error, "DATABASE_CLOSED")) return;
        logger.warn(`${where}: could not prune, and will try again. ${describeError(error)}`);
      }
      await sleep(isBehind ? performance.now() - startedAt : pauseMs, stopping);
    }
  });
}

export function prunePauseMs(retentionMs: number): number {
  return Math.min(MAX_PAUSE_MS, Math.max(100, retentionMs / 2));
}

/**
 * Pruning for what has no loop of its own. Call the result often: it does one batch when one is due, and resolves to
 * the milliseconds until the next.
 */
export function pruneInPassing(
  pauseMs: number,
  prune: (limit: number) => Promise<number>,
  firstInMs = 0,
): () => Promise<number> {
  let dueAt = performance.now() + firstInMs;
  return async () => {
    if (performance.now() >= dueAt) {
      dueAt = performance.now() + pauseMs;
      if ((await prune(PRUNE_BATCH)) >= PRUNE_BATCH) dueAt = 0;
    }
    return dueAt - performance.now();
  };
}
