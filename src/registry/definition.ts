import { InvalidArgumentError } from "../common/errors.js";
import { check, is, oneOf } from "../common/options.js";
import type { DatabaseOptions } from "../db/types.js";
import type { PgmqQueue, PgmqQueueOptions } from "../pgmq/queue/pgmq-queue.js";
import type { QueueOptions } from "../queue/options.js";
import type { PgQueue, PgQueueOptions } from "../queue/table/pg-queue.js";

declare const opened: unique symbol;

/** What `queue` returns: a queue that has no name or database yet. `Opened` is what `setup` makes of it. */
export interface QueueDefinition<Opened = unknown> {
  readonly backend: "table" | "pgmq";
  readonly options: object;
  readonly [opened]?: Opened;
}

/** `Own`, with the options that only `Other` has ruled out even where they are not written inline. */
type Only<Own, Other> = Omit<Own, keyof DatabaseOptions> & { [Name in Exclude<keyof Other, keyof Own>]?: never };

/** JSON has no `undefined`, so a queue without a payload holds `null`. */
// biome-ignore lint/suspicious/noConfusingVoidType: `queue<void>()` is one way to say that there is no payload
type Payload<T> = unknown extends T ? T : [T] extends [void] ? null : T;

/** Describes a queue on pgmq for `defineQueues`. It takes the options of `PgmqQueue.create`. */
export function queue<T = null, Input = T>(
  options: Only<PgmqQueueOptions<T, Input>, PgQueueOptions<T, Input>> & { backend: "pgmq" },
): QueueDefinition<PgmqQueue<Payload<T>, Payload<Input>>>;
/** Describes a queue for `defineQueues`. It takes the options of `PgQueue.create`. With no type, it has no payload. */
export function queue<T = null, Input = T>(
  options?: Only<PgQueueOptions<T, Input>, PgmqQueueOptions<T, Input>> & { backend?: "table" },
): QueueDefinition<PgQueue<Payload<T>, Payload<Input>>>;
export function queue(given: { backend?: "table" | "pgmq" } = {}): QueueDefinition {
  check("queue", "options", given, is.object);
  const { backend = "table", ...options } = given;
  check("queue", "backend", backend, oneOf("table", "pgmq"));
  for (const name of ["schema", "logger"]) {
    if (name in options) throw new InvalidArgumentError(`queue: \`${name}\` is for all queues. Pass it to \`setup\`.`);
  }
  return { backend, options };
}

/** The options that every back end has. `create` checks them. */
export function optionsOf(definition: QueueDefinition): QueueOptions<unknown> {
  return definition.options;
}

/** The value to publish for an argument that may have been left out. A codec decides for itself. */
export function payloadOf(definition: QueueDefinition, value: unknown): unknown {
  return value === undefined && !optionsOf(definition).codec ? null : value;
}
