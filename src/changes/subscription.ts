import { Alarm } from "../common/alarm.js";
import type { Service } from "../common/service.js";
import { onAbort } from "../common/timers.js";
import { LeaseKeeper } from "../delivery/lease-keeper.js";
import { patiently, persist } from "../delivery/persist.js";
import { startPruner } from "../delivery/pruner.js";
import type { Offset } from "../stream/capabilities.js";
import type { Item, Reader } from "../stream/reader.js";
import { type Channel, watch } from "./sql/channel.js";
import { ConsumerStore, type TurnClaim } from "./sql/consumers.js";
import { type Entry, prune, resolveOffset } from "./sql/log.js";
import { anonymousPass, type Pass, Turn } from "./turn.js";
import type { ChangeSubscribeOptions } from "./types.js";

/** One run of a change stream: it finds its start, or waits for its turn, and then follows the log. */
export class Subscription implements Reader<Entry> {
  readonly signal: AbortSignal | undefined;
  readonly #channel: Channel;
  readonly #options: ChangeSubscribeOptions;
  readonly #since: number;
  readonly #leaseMs: number;
  readonly #store: ConsumerStore;
  readonly #keeper: LeaseKeeper<TurnClaim>;
  readonly #pruner: Service;
  readonly #stopping = new AbortController();
  readonly #turnIsFree = new Alarm();
  readonly #forgetSignal: () => void;
  #pass: Pass | undefined;
  #reading: Promise<unknown> = Promise.resolve();
  #interrupt = (): void => {};
  #stopped: Promise<unknown> | undefined;

  /** `since` is the moment that `latest` stands for, on the monotonic clock. */
  constructor(channel: Channel, options: ChangeSubscribeOptions, since: number) {
    const { where, retentionMs, db } = channel;
    this.signal = options.signal;
    this.#channel = channel;
    this.#options = options;
    this.#since = since;
    this.#leaseMs = (options.vtSeconds ?? 10) * 1000;
    this.#store = new ConsumerStore(channel);
    this.#keeper = new LeaseKeeper(this.#store, { where, leaseMs: this.#leaseMs, logger: db.logger });
    this.#pruner = startPruner({ where, logger: db.logger, retentionMs, prune: (limit) => prune(channel, limit) });
    this.#forgetSignal = onAbort(options.signal, () => this.stop());
  }

  read(): Promise<Item<Entry> | undefined> {
    // A stop ends the read at once, even while a statement goes unanswered.
    return new Promise((resolve, reject) => {
      this.#interrupt = () => resolve(undefined);
      this.#reading = this.#next().then(resolve, reject);
    });
  }

  stop(): void {
    this.#stopping.abort();
    this.#turnIsFree.ring();
    this.#interrupt();
    this.#stopped ??= Promise.all([this.#pass?.stop(), this.#pruner.stop()]);
  }

  async close(): Promise<void> {
    this.stop();
    const closing = Promise.all([this.#reading, this.#stopped]).then(async () => {
      await this.#pass?.stop();
      this.#pass?.finish();
      await this.#keeper.close();
      return true;
    });
    try {
      if (!(await patiently(closing, this.signal))) this.#keeper.giveUp();
    } finally {
      this.#forgetSignal();
    }
  }

  wasAborted(): boolean {
    return this.signal?.aborted ?? false;
  }

  async #next(): Promise<Item<Entry> | undefined> {
    const { where, db } = this.#channel;
    const giveUp = this.#stopping.signal;
    while (!giveUp.aborted) {
      this.#pass ??= await persist(() => this.#begin(), { where, logger: db.logger, giveUp, doing: "subscribe" });
      const item = giveUp.aborted ? undefined : await this.#pass?.next();
      if (item) return item;
      if (giveUp.aborted) break;
      db.logger.warn(`${where}: this instance lost its turn as "${this.#options.consumer}", and waits for another.`);
      await this.#pass?.stop();
      this.#pass = undefined;
    }
    return undefined;
  }

  async #begin(): Promise<Pass | undefined> {
    const { consumer, offset } = this.#options;
    const start = (otherwise: Offset): Promise<number> =>
      resolveOffset(this.#channel, offset ?? otherwise, this.#since);
    if (consumer === undefined) return anonymousPass(this.#channel, await start({ type: "latest" }));

    let unwatch: (() => Promise<void>) | undefined;
    try {
      while (!this.#stopping.signal.aborted) {
        await this.#store.ensure(consumer, () => start({ type: "earliest" }));
        const [lease] = await this.#keeper.acquire(() => this.#store.claim(consumer, this.#leaseMs));
        if (lease) return new Turn(this.#channel, lease, this.#leaseMs);
        unwatch ??= watch(this.#channel, "turns", this.#turnIsFree.ring);
        await this.#turnIsFree.wait(Math.min(this.#channel.pollIntervalMs, this.#leaseMs / 2));
      }
      return undefined;
    } finally {
      await unwatch?.();
    }
  }
}
