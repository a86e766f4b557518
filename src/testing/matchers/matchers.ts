import { check, integer, is, listOf, rule } from "../../common/options.js";
import type { Shelf } from "../memory/memory-queue.js";
import { HEADINGS, type InspectableQueue, queueRule, valuesOn } from "./contents.js";
import { explainMiss, listing, matches, show } from "./match.js";

interface Result {
  pass: boolean;
  message(): string;
}

type Outcome = Result | Promise<Result>;

interface Finding {
  pass: boolean;
  /** Completes "Expected queue … to". */
  claim: string;
  evidence(): string;
}

const givenRule = rule("a value or a predicate", (match) => match !== undefined);

function judge(name: string, subject: unknown, shelf: Shelf, examine: (values: unknown[]) => Finding): Outcome {
  check(name, "expect(…)", subject, queueRule);
  const queue = subject as InspectableQueue<unknown>;
  const conclude = (values: unknown[]): Result => {
    const { pass, claim, evidence } = examine(values);
    // The message is shown for a pass only under `.not`.
    const expectation = `Expected queue ${JSON.stringify(queue.name)} ${pass ? "not to" : "to"} ${claim}.`;
    return { pass, message: () => `${expectation}\n\n${evidence()}` };
  };
  const values = valuesOn(name, queue, shelf);
  return Array.isArray(values) ? conclude(values) : values.then(conclude);
}

function contains(name: string, queue: unknown, shelf: Shelf, phrase: string, match: unknown): Outcome {
  check(name, "match", match, givenRule);
  return judge(name, queue, shelf, (values) => {
    const found = values.filter((value) => matches(value, match));
    return {
      pass: found.length > 0,
      claim: `${phrase} matching ${show(match)}`,
      evidence: () => (found.length > 0 ? listing("Matching", found) : explainMiss(HEADINGS[shelf], values, match)),
    };
  });
}

function counts(name: string, queue: unknown, shelf: Shelf, claim: string, count: number, match?: unknown): Outcome {
  check(name, "count", count, integer(0));
  return judge(name, queue, shelf, (values) => {
    if (match === undefined)
      return { pass: values.length === count, claim, evidence: () => listing(HEADINGS[shelf], values) };
    const found = values.filter((value) => matches(value, match));
    return {
      pass: found.length === count,
      claim: `${claim} matching ${show(match)}`,
      evidence: () => (found.length > 0 ? listing("Matching", found) : explainMiss(HEADINGS[shelf], values, match)),
    };
  });
}

const some = (count: number, noun = "message"): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The queue matchers, for `expect.extend` in Vitest or Jest. */
export const matchers = {
  toBeInQueue: (queue: unknown, match: unknown): Outcome =>
    contains("toBeInQueue", queue, "present", "hold a message", match),
  toHaveEmptyQueue: (queue: unknown): Outcome => counts("toHaveEmptyQueue", queue, "present", "be empty", 0),
  toHaveQueueSize: (queue: unknown, count: number): Outcome =>
    counts("toHaveQueueSize", queue, "present", `hold ${some(count)}`, count),
  toHaveReceived: (queue: unknown, match: unknown): Outcome =>
    contains("toHaveReceived", queue, "published", "have received a message", match),
  toHaveBeenAcked: (queue: unknown, match: unknown): Outcome =>
    contains("toHaveBeenAcked", queue, "acked", "have an acknowledged message", match),
  toHaveOnlyTypes(queue: unknown, types: readonly unknown[]): Outcome {
    check("toHaveOnlyTypes", "types", types, listOf(is.anything));
    return judge("toHaveOnlyTypes", queue, "present", (values) => {
      const others = values.filter((value) => !types.includes(Object(value).type));
      return {
        pass: others.length === 0,
        claim: `hold only messages whose \`type\` is among ${show(types)}`,
        evidence: () => (others.length > 0 ? listing("Of other types", others) : listing(HEADINGS.present, values)),
      };
    });
  },
  toHavePublishedTimes: (queue: unknown, count: number, match?: unknown): Outcome =>
    counts("toHavePublishedTimes", queue, "published", `have received ${some(count)}`, count, match),
  toBeInDeadLetterQueue: (queue: unknown, match: unknown): Outcome =>
    contains("toBeInDeadLetterQueue", queue, "dead", "have a dead message", match),
  toHaveDeadLetterQueueSize: (queue: unknown, count: number): Outcome =>
    counts("toHaveDeadLetterQueueSize", queue, "dead", `have ${some(count, "dead message")}`, count),
};
