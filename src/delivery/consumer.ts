import { describeError } from "../common/describe-error.js";
import { isPermanent, MillraceError } from "../common/errors.js";
import type { Observation } from "../common/telemetry.js";
import { onAbort } from "../common/timers.js";
import type { Item, Outcome, Reader } from "../stream/reader.js";
import { Fetcher, type FetcherSettings } from "./fetcher.js";
import type { Lease } from "./lease.js";
import { LeaseKeeper } from "./lease-keeper.js";
import { patiently } from "./persist.js";
import { fail, type RetryPolicy } from "./retry-policy.js";
import type { Claim, Store } from "./store.js";

export interface ConsumerSettings<C extends Claim, T> extends FetcherSettings, RetryPolicy {
  /** Makes the value to hand over. If it throws, the work is dead. */
  present(lease: Lease<C>): T | Promise<T>;
  /** Starts the span of a delivery, if telemetry is on. */
  observe?(claim: C): Observation | undefined;
  /** Whether the receiver acknowledges by itself. */
  manual?: boolean;
  signal?: AbortSignal;
}

export interface Delivery<T> extends Item<T> {
  /** Whether its claim spent from a shared limit. */
  readonly isLimited?: boolean;
  readonly lease: Pick<Lease<Claim>, "claim" | "abort" | "signal">;
}

/** A store as the source of a stream or a worker: what happens to an item becomes what happens to its lease. */
export class Consumer<C extends Claim, T> implements Reader<T, Delivery<T>> {
  readonly #settings: ConsumerSettings<C, T>;
  readonly #keeper: LeaseKeeper<C>;
  readonly #fetcher: Fetcher<C>;
  readonly #forgetSignal: () => void;
  readonly #aborting = new AbortController();
  #aborted = false;
  #closed = false;

  constructor(store: Store<C>, settings: ConsumerSettings<C, T>) {
    this.#settings = settings;
    this.#keeper = new LeaseKeeper(store, settings);
    this.#fetcher = new Fetcher(store, this.#keeper, settings);
    this.#forgetSignal = onAbort(settings.signal, () => this.abort());
  }

  async read(demand: number): Promise<Delivery<T> | undefined> {
    for (;;) {
      const lease = await this.#fetcher.next(demand);
      if (!lease) return undefined;
      const startedAt = performance.now();
      try {
        const presented = this.#settings.present(lease);
        const value = presented instanceof Promise ? await presented : presented;
        if (!this.#aborted) {
          const observation = this.#settings.observe?.(lease.claim);
          const settle = (outcome: Outcome, error?: unknown): void => {
            observation?.end(outcome === "failed" ? { error } : undefined);
            this.#settle(lease, startedAt, outcome, error);
          };
          return { value, lease, settle, isLimited: this.#fetcher.isLimited, within: observation?.within };
        }
        lease.release();
      } catch (error) {
        const { where, logger } = this.#settings;
        logger.warn(`${where}: ${lease.claim.id} cannot be delivered, and is now dead. ${describeError(error)}`);
        lease.bury(describeError(error));
      }
      this.#fetcher.done(startedAt);
    }
  }

  stop(): void {
    this.#fetcher.stop();
  }

  /** Stops, and tells the running handlers to stop too. */
  abort(): void {
    this.#aborted = true;
    this.stop();
    const reason = new MillraceError("STOPPED", `${this.#settings.where}: the consumer is stopping.`);
    for (const lease of this.#keeper.leases()) if (!lease.isSettled) lease.abort(reason);
    this.#aborting.abort();
  }

  get signal(): AbortSignal | undefined {
    return this.#settings.signal;
  }

  wasAborted(): boolean {
    return this.#aborted;
  }

  /** Waits through any outage, unless aborted. */
  async close(): Promise<void> {
    this.#closed = true;
    const closing = this.#fetcher.close().then(async () => {
      await this.#keeper.close();
      return true;
    });
    try {
      if (!(await patiently(closing, this.#aborting.signal))) this.#keeper.giveUp();
    } finally {
      this.#forgetSignal();
    }
  }

  #settle(lease: Lease<C>, startedAt: number, outcome: Outcome, error: unknown): void {
    // A handler that outlived the grace period has no say any more.
    if (this.#closed) return;
    this.#fetcher.done(startedAt);
    if (outcome === "unused" || (outcome === "failed" && this.#aborted)) lease.release();
    else if (outcome === "failed" && isPermanent(error)) lease.bury(describeError(error));
    else if (outcome === "failed") fail(lease, this.#settings, describeError(error));
    else if (this.#settings.manual) lease.abandon();
    // If that transaction committed, the message is gone and this changes nothing.
    else if (lease.ackedInTransaction) fail(lease, this.#settings, "The transaction that acknowledged it rolled back.");
    else lease.complete();
  }
}
