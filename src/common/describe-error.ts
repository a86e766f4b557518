import { inspect } from "node:util";

const MAX_LENGTH = 4000;

/** Turns anything that can be thrown into text that Postgres can store. Never throws. */
export function describeError(error: unknown): string {
  let text: string;
  try {
    if (error instanceof Error) text = `${error.name}: ${error.message}`;
    else text = typeof error === "string" ? error : inspect(error, { depth: 2, breakLength: Infinity });
  } catch {
    text = "A value was thrown that cannot be printed.";
  }
  return text.slice(0, MAX_LENGTH).replace(/[\0\p{Surrogate}]/gu, "\ufffd");
}
