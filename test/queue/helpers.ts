import { inspect } from "node:util";
import { MillraceError } from "millrace";
import { expect } from "vitest";

export const HOUR_MS = 3_600_000;
export const NO_BACKOFF = { backoff: { initialMs: 0 } };
export const LONG_BACKOFF = { backoff: { initialMs: HOUR_MS, jitter: 0 } };

/** Acknowledges the next values, and returns them. */
export const take = (queue, count, options = {}) => queue.subscribe(options).take(count).toArray();

/** The next messages, still unsettled. */
export const claim = (queue, count, options = {}) => queue.subscribeAck(options).take(count).toArray();

export const claimOne = async (queue, options = {}) => (await claim(queue, 1, options))[0];

/** The attempt on which each of the next messages arrives, by value. */
export async function nextAttempts(queue, count) {
  return Object.fromEntries((await claim(queue, count)).map(({ value, attempt }) => [value, attempt]));
}

/** Expects these counts, and 0 for the others. */
export async function expectCounts(queue, counts) {
  const { pending, processing, completed, dead, delayed } = await queue.metrics();
  const none = { pending: 0, processing: 0, completed: 0, dead: 0, delayed: 0 };
  expect({ pending, processing, completed, dead, delayed }).toEqual({ ...none, ...counts });
}

export const untilCounts = (queue, counts) => expect.poll(() => queue.metrics()).toMatchObject(counts);

/** The error of a call that must throw or reject with this code. */
export async function errorOf(code, call) {
  const error = await (async () => call())().then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(MillraceError);
  expect(error.code, error.message).toBe(code);
  return error;
}

/** All that a logger could print of a value. */
export const printed = (value) => inspect(value, { depth: null, showHidden: true, maxStringLength: null });

export function boom(): never {
  throw new Error("boom");
}
