import fc from "fast-check";
import { MillraceError } from "millrace";
import { expect } from "vitest";

const REFUSALS = ["INVALID_ARGUMENT", "INVALID_PAYLOAD", "PAYLOAD_TOO_LARGE"];

/** `{ value }`, or `{ refusal }` if the call blames its input in a short message. Any other error fails the test. */
export async function outcomeOf(call) {
  try {
    return { value: await call() };
  } catch (error) {
    if (!(error instanceof MillraceError && REFUSALS.includes(error.code))) throw error;
    expect(error.message.length, error.message.slice(0, 200)).toBeLessThan(3500);
    return { refusal: error };
  }
}

/** The message of a call that must be refused. */
export async function refusalOf(call) {
  const { refusal } = await outcomeOf(call);
  expect(refusal, "the call was accepted").toBeDefined();
  return refusal.message;
}

/** Runs `accepts` on seeded inputs. It must say yes to some and no to others, or half of the claim went untested. */
export async function forSome(arbitrary, numRuns, accepts, examples = []) {
  const answers = new Set();
  const property = fc.asyncProperty(arbitrary, async (input) => void answers.add(await accepts(input)));
  const settings = { numRuns: numRuns + examples.length, examples: examples.map((example) => [example]) };
  await fc.assert(property, { ...settings, seed: 20261221, endOnFailure: true });
  expect(answers).toEqual(new Set([true, false]));
}
