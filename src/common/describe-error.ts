import { inspect } from "node:util";

const MAX_LENGTH = 4000;

/** Turns anything that can be thrown into text that Postgres can store. Never throws. */
export function describeError(error: unknown): string {
  let text: string;
  try {
    if (error instanceof Error) text = withCauses(error, 3);
    else text = typeof error === "string" ? error : inspect(error, { depth: 2, breakLength: Infinity });
  } catch {
    text = "A value was thrown that cannot be printed.";
  }
  return text.slice(0, MAX_LENGTH).replace(/[\0\p{Surrogate}]/gu, "\ufffd");
}

/** The driver's error inside one of Drizzle's, whose own message lists every parameter and omits the reason. */
export function unwrapDrizzleError(error: unknown): unknown {
  return error instanceof Error && "params" in error && error.cause !== undefined ? error.cause : error;
}

function withCauses(outer: Error, depth: number): string {
  const { name, message, cause } = Object(unwrapDrizzleError(outer));
  const text = `${name}: ${message}`;
  return depth > 0 && cause instanceof Error ? `${text} (caused by ${withCauses(cause, depth - 1)})` : text;
}
