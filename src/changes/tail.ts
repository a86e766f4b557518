import { Alarm } from "../common/alarm.js";
import { persist } from "../delivery/persist.js";
import { type Channel, watch } from "./sql/channel.js";
import { type Entry, expired, read, sequence } from "./sql/log.js";

/** Follows a log from a position. NOTIFY and the poll only say when to look, so nothing can arrive twice. */
export class Tail {
  readonly #channel: Channel;
  readonly #alarm = new Alarm();
  readonly #ended = new AbortController();
  readonly #unwatch: () => Promise<void>;
  /** In reverse, so that taking the next is a `pop`. */
  #buffer: Entry[] = [];
  #position: number;
  #head = 0;
  #mayHaveMore = true;

  constructor(channel: Channel, after: number) {
    this.#channel = channel;
    this.#position = after;
    this.#unwatch = watch(channel, "changes", this.#alarm.ring);
  }

  /** The next entry, or `undefined` once closed. */
  async next(): Promise<Entry | undefined> {
    const { where, db, pollIntervalMs } = this.#channel;
    const giveUp = this.#ended.signal;
    while (!giveUp.aborted) {
      const entry = this.#buffer.pop();
      if (entry) return entry;
      if (this.#position >= this.#head && !this.#mayHaveMore) await this.#alarm.wait(pollIntervalMs);
      if (giveUp.aborted) break;
      try {
        await persist(() => this.#fetch(), { where, logger: db.logger, giveUp, doing: "read" });
      } catch (error) {
        if (!giveUp.aborted) throw error;
      }
    }
    return undefined;
  }

  close(): Promise<void> {
    this.#ended.abort();
    this.#alarm.ring();
    return this.#unwatch();
  }

  // Two statements, so that the lock for sequencing is never held while a large answer travels.
  async #fetch(): Promise<void> {
    if (this.#position >= this.#head) ({ head: this.#head, more: this.#mayHaveMore } = await sequence(this.#channel));
    if (this.#position >= this.#head) return;
    const entries = await read(this.#channel, this.#position);
    if (entries[0]?.position !== this.#position + 1) throw expired(this.#channel, `position ${this.#position}`);
    this.#position += entries.length;
    this.#buffer = entries.reverse();
  }
}
