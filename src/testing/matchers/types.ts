import type { InspectableQueue } from "./contents.js";
import type { Match } from "./match.js";

type ValueOf<Subject> = Subject extends InspectableQueue<infer Value> ? Value : unknown;
type TypeOf<Value> = Value extends { type: infer Type } ? Type : unknown;
/** A database has to be asked, so there the assertion is a promise. */
type Awaitable<R, Subject> = Subject extends { advance(ms: number): unknown } ? R : Promise<void>;

/** The types of `matchers`, where `Subject` is the queue given to `expect`. */
export interface QueueMatchers<R, Subject> {
  /** A pending, delayed or processing message matches. */
  toBeInQueue(match: Match<ValueOf<Subject>>): Awaitable<R, Subject>;
  /** No message is pending, delayed or processing. */
  toHaveEmptyQueue(): Awaitable<R, Subject>;
  /** This many messages are pending, delayed or processing. */
  toHaveQueueSize(count: number): Awaitable<R, Subject>;
  /** Every pending, delayed or processing message has one of these as its `type`. */
  toHaveOnlyTypes(types: readonly TypeOf<ValueOf<Subject>>[]): Awaitable<R, Subject>;
  /** A dead message matches. */
  toBeInDeadLetterQueue(match: Match<ValueOf<Subject>>): Awaitable<R, Subject>;
  /** This many messages are dead. */
  toHaveDeadLetterQueueSize(count: number): Awaitable<R, Subject>;
  /** A matching message was published to this `MemoryQueue`, whatever became of it. */
  toHaveReceived(match: Match<ValueOf<Subject>>): R;
  /** A matching message of this `MemoryQueue` was acknowledged. */
  toHaveBeenAcked(match: Match<ValueOf<Subject>>): R;
  /** This many messages, or this many that match, were published to this `MemoryQueue`. */
  toHavePublishedTimes(count: number, match?: Match<ValueOf<Subject>>): R;
}

// Both @types/jest and Vitest build their assertions on this interface.
declare global {
  namespace jest {
    interface Matchers<R, T> extends QueueMatchers<R, T> {}
  }
}

// biome-ignore lint/suspicious/noTsIgnore: whether it is an error depends on whether Jest is installed.
// @ts-ignore: this is the module behind @jest/globals. A declaration file may augment one that is absent.
declare module "expect" {
  interface Matchers<R, T> extends QueueMatchers<R, T> {}
}
