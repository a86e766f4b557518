import { hasCode } from "../common/errors.js";
import { check, checkOptions, is, type Rules } from "../common/options.js";
import { isTransient } from "../db/errors.js";
import { Consumer, type ConsumerSettings } from "../delivery/consumer.js";
import type { Lease } from "../delivery/lease.js";
import type { RetryPolicy } from "../delivery/retry-policy.js";
import { startWorker, type Worker } from "../delivery/worker.js";
import type { Acknowledgeable, Sinkable, Streamable } from "../stream/capabilities.js";
import { Stream } from "../stream/stream.js";
import type { MessageClaim, QueueBackend, QueueMetrics } from "./backend.js";
import { LeasedEnvelope } from "./envelope.js";
import type { Envelope } from "./message.js";
import {
  type PublishOptions,
  publishRules,
  type QueueOptions,
  type SubscribeOptions,
  subscribeRules,
  type WorkOptions,
  workRules,
} from "./options.js";
import { Payloads } from "./payloads.js";
import { Publisher } from "./publisher.js";

type Role<V> = Pick<ConsumerSettings<MessageClaim, V>, "present" | "isFatal" | "manual" | "signal">;

const NO_OPTIONS = Object.freeze({});

/** What `PgQueue` and `PgmqQueue` share. The last two type parameters are the options that only one of them has. */
export abstract class Queue<T, Input = T, PublishExtras = object, ConsumeExtras = object>
  implements Streamable<T>, Sinkable<Input>, Acknowledgeable<T>
{
  readonly name: string;
  readonly #where: string;
  readonly #backend: QueueBackend<PublishExtras, ConsumeExtras>;
  readonly #payloads: Payloads<T>;
  readonly #publisher: Publisher;
  readonly #policy: RetryPolicy;
  readonly #pollIntervalMs: number;
  readonly #publishRules: Rules<object>;

  protected constructor(
    name: string,
    backend: QueueBackend<PublishExtras, ConsumeExtras>,
    options: QueueOptions<T, Input>,
  ) {
    this.name = name;
    this.#where = `Queue ${JSON.stringify(name)}`;
    this.#backend = backend;
    this.#payloads = new Payloads(this.#where, options, backend.jsonb);
    this.#publisher = new Publisher(this.#where, backend, this.#payloads);
    this.#policy = { maxAttempts: options.maxAttempts ?? backend.defaultMaxAttempts, backoff: options.backoff };
    this.#pollIntervalMs = options.pollIntervalMs ?? 1000;
    this.#publishRules = { ...publishRules, ...backend.publishRules };
  }

  /** Stores a message, and resolves to its id after the commit. Concurrent calls share one statement. */
  async publish(value: Input, options?: PublishOptions & PublishExtras): Promise<string> {
    if (options !== undefined) checkOptions<object>(this.#where, options, this.#publishRules);
    return this.#publisher.one(value, options ?? NO_OPTIONS);
  }

  /** Stores all of the messages or none, and resolves to their ids in input order. */
  async publishBatch(values: readonly Input[], options?: PublishOptions & PublishExtras): Promise<string[]> {
    check(this.#where, "values", values, is.array);
    if (options !== undefined) checkOptions<object>(this.#where, options, this.#publishRules);
    return this.#publisher.many(values, options ?? NO_OPTIONS);
  }

  /** The queue's values. Each is acknowledged when the consumer has finished with it. */
  subscribe(options?: SubscribeOptions & ConsumeExtras): Stream<T> {
    return this.#stream(options, false, (lease) => this.#payloads.decode(lease.claim.payload));
  }

  /** The queue's messages, for you to settle. One left unsettled comes back when its lease runs out. */
  subscribeAck(options?: SubscribeOptions & ConsumeExtras): Stream<Envelope<T>> {
    return this.#stream(options, true, (lease) => this.#envelop(lease));
  }

  /** Runs `handler` in the background. A message is acknowledged when it returns, and retried when it throws. */
  work(handler: (message: Envelope<T>) => unknown, options?: WorkOptions<T> & ConsumeExtras): Worker {
    check(this.#where, "handler", handler, is.function);
    const checked = this.#check(options, workRules);
    const consumer = this.#consumer(checked, {
      present: (lease) => this.#envelop(lease),
      isFatal: (error) => hasCode(error, "DATABASE_CLOSED"),
    });
    return startWorker(consumer, { ...checked, where: this.#where, logger: this.#backend.db.logger, handle: handler });
  }

  /** Counts the messages in each state. */
  async metrics(): Promise<QueueMetrics> {
    const counts = await this.#backend.metrics();
    return { ...counts, total: counts.pending + counts.processing + counts.completed + counts.dead };
  }

  /** Makes every dead message due now, with a fresh set of attempts. Resolves to their number. */
  requeueDead(): Promise<number> {
    return this.#backend.requeueDead();
  }

  /** Deletes every pending, processing and dead message, and resets `completed`. Resolves to their number. */
  purge(): Promise<number> {
    return this.#backend.purge();
  }

  #stream<V>(
    options: (SubscribeOptions & ConsumeExtras) | undefined,
    manual: boolean,
    present: Role<V>["present"],
  ): Stream<V> {
    const checked = this.#check(options, subscribeRules);
    const role = { present, manual, signal: checked.signal, isFatal: (error: unknown) => !isTransient(error) };
    return Stream.fromReader(() => this.#consumer(checked, role));
  }

  #consumer<V>(options: SubscribeOptions & ConsumeExtras, role: Role<V>): Consumer<MessageClaim, V> {
    const store = this.#backend.open(options);
    return new Consumer(store, {
      ...role,
      ...this.#policy,
      where: this.#where,
      logger: this.#backend.db.logger,
      leaseMs: (options.vtSeconds ?? store.vtSeconds ?? 30) * 1000,
      pollIntervalMs: this.#pollIntervalMs,
    });
  }

  #envelop(lease: Lease<MessageClaim>): Envelope<T> | Promise<Envelope<T>> {
    const value = this.#payloads.decode(lease.claim.payload);
    if (value instanceof Promise) return value.then((decoded) => new LeasedEnvelope(lease, decoded, this.#policy));
    return new LeasedEnvelope(lease, value, this.#policy);
  }

  #check<Options extends object>(options: Options | undefined, rules: Rules<object>): Options {
    const given = options ?? (NO_OPTIONS as Options);
    checkOptions<object>(this.#where, given, { ...rules, ...this.#backend.consumeRules });
    return given;
  }
}
