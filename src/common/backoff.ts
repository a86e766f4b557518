import { between, checkOptions, is, type Rule, rule } from "./options.js";

/** How long to wait before each retry: exponential, with jitter and a cap. */
export interface Backoff {
  /** The wait after the first failure. Default 1,000 ms. */
  initialMs?: number;
  /** What each further failure multiplies the wait by. Default 2. */
  factor?: number;
  /** The longest wait. Default one hour, or `initialMs` if that is longer. */
  maxMs?: number;
  /** The largest share of each wait that is taken off at random, from 0 to 1. Default 0.25. */
  jitter?: number;
}

export const backoffRule: Rule = rule("an object with initialMs, factor, maxMs or jitter", (value) => {
  if (!is.object.test(value)) return false;
  checkOptions("backoff", value as Backoff, {
    initialMs: is.ms,
    factor: between(1, 1000, "times"),
    maxMs: is.ms,
    jitter: between(0, 1, "shares"),
  });
  return true;
});

/** How background work paces its tries while the database is away. */
export const RECONNECT: Backoff = { initialMs: 50, maxMs: 2000 };

/** The wait after the given number of failures, counted from 1. */
export function backoffMs(failures: number, backoff: Backoff = {}): number {
  const { initialMs = 1000, factor = 2, maxMs = Math.max(3_600_000, initialMs), jitter = 0.25 } = backoff;
  if (initialMs === 0) return 0;
  return Math.min(maxMs, initialMs * factor ** (failures - 1)) * (1 - jitter * Math.random());
}
